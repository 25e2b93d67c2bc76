"""From sending an action to having its pictures, through the real server and a real robot."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from benchmarks.client import SupervisorClient
from benchmarks.result import Comparison
from benchmarks.stack import Stack
from benchmarks.stock import StockRobosuite
from robots import protocol
from robots.protocol import Claim, LeaseEnded, Release, View, Watch
from robots.tasks.peg_insertion import PEG_INSERTION
from thrifty.arrays import Floats


def run() -> Comparison:
    """Drive two whole episodes as a person would, with both cameras and a journal on disk.

    The first is driven while the worker has every core busy with the first policy. In the second
    the machine is quiet, and each of our steps is followed by the same step in stock robosuite.
    """
    with (
        closing(StockRobosuite()) as stock,
        TemporaryDirectory() as home,
        Stack(Path(home), "--robots", "1", "--rate", "0.1") as stack,
    ):
        stack.wait_for("the robot", lambda: stack.items("robots")[0]["state"] != "offline")
        stack.wait_for("the worker", lambda: stack.items("episodes"))
        busy_s = [seconds for seconds, _, _ in _drive_episode(stack)]

        stack.wait_for("a policy", lambda: stack.items("robots")[0]["policy_version"])
        ours_s, baseline_s = [], []
        for seconds, view, action in _drive_episode(stack):
            if view.step == 0:
                stock.reset(np.array(view.observation))
                stock.render()
            start = perf_counter()
            stock.step(action)
            stock.render()
            baseline_s.append(perf_counter() - start)
            ours_s.append(seconds)
    return Comparison(
        ours_ms=1e3 * median(ours_s),
        baseline_ms=1e3 * median(baseline_s),
        details={
            "steps": len(ours_s),
            "ours_p95_ms": 1e3 * quantiles(ours_s, n=20)[-1],
            "while_training_ms": 1e3 * median(busy_s),
            "while_training_p95_ms": 1e3 * quantiles(busy_s, n=20)[-1],
        },
    )


def _drive_episode(stack: Stack) -> Iterator[tuple[float, View, Floats]]:
    """Yield each step's delay in seconds, with the view that it answered and the action."""
    with stack.server.socket(protocol.SUPERVISOR_PATH) as socket:
        client = SupervisorClient(socket)
        robot = client.fleet.robots[0].id
        client.send(Watch(robot=robot))
        view = client.claim(Claim(robot=robot, demonstrate=True))
        while not view.outcome:
            action = PEG_INSERTION.scripted_action(np.array(view.observation))
            start = perf_counter()
            result = client.act(view, action.tolist())
            seconds = perf_counter() - start
            if len(client.pictures) != len(PEG_INSERTION.cameras):
                raise protocol.ProtocolError("The frame came without its pictures.")
            yield seconds, view, action
            view = result
        assert view.lease
        client.send(Release(lease=view.lease, choice="discard"))
        client.expect(LeaseEnded)
