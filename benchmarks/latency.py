"""From sending an action to having its pictures, through the real server and a real robot."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from statistics import quantiles
from tempfile import TemporaryDirectory
from time import monotonic

import numpy as np

from benchmarks import render, step
from benchmarks.client import SupervisorClient
from benchmarks.matched import MatchedRenderer, MatchedRobosuite
from benchmarks.processes import cpu_s, worker_processes
from benchmarks.result import Comparison, Shortcut, Timings, UnequalWorkError
from benchmarks.stack import Stack
from benchmarks.stock import StockRobosuite
from robots import protocol
from robots.protocol import Claim, LeaseEnded, Release, Watch
from robots.tasks.peg_insertion import PEG_INSERTION
from thrifty.arrays import Floats

CAMERAS = PEG_INSERTION.cameras
_START_OF_SCAN = b"\xff\xda"  # A JPEG states its size, quality and subsampling before this marker.


@dataclass(frozen=True, kw_only=True)
class _Step:
    before: Floats
    action: Floats
    after: Floats
    pictures: list[bytes]


def run(most_steps: int = PEG_INSERTION.horizon) -> Comparison:
    """Drive two episodes as a person would, with both cameras and a journal on disk.

    The first is driven while the worker trains the first policy. In the second the worker rests,
    and each of our steps is followed by the baseline's, which has no server, policy or journal.
    """
    timings = Timings()
    steps: list[_Step] = []
    gaps_m = []
    with (
        closing(MatchedRobosuite()) as baseline,
        closing(MatchedRenderer()) as renderer,
        TemporaryDirectory() as home,
        Stack(Path(home), "--robots", "1", "--rate", "0.1") as stack,
    ):
        stack.wait_for("the robot", lambda: stack.items("robots")[0]["state"] != "offline")
        # A robot that asks at once takes no step alone, so it gives the worker nothing to retrain
        # on. A busy worker would slow the baseline down.
        stack.api.patch("robots/sim-1", json={"alpha": 1}).raise_for_status()
        stack.wait_for("the worker", lambda: stack.items("episodes"))
        list(_drive_episode(stack, timings, "while_training", most_steps))

        stack.wait_for("a policy", lambda: stack.items("robots")[0]["policy_version"])
        stack.wait_for("its evaluation", lambda: stack.items("policies")[0]["evaluation_episodes"])
        began_at, worked_s = monotonic(), cpu_s(worker_processes(stack))
        for driven in _drive_episode(stack, timings, "ours", most_steps):
            if not steps:
                baseline.reset(driven.before)
            with timings.measure("baseline"):
                baseline.step(driven.action)
                pictures = [renderer.picture(baseline.env.sim.data.qpos, each) for each in CAMERAS]
            check_same_formats(driven.pictures, pictures)
            gaps_m.append(baseline.catch_up(driven.after))
            steps.append(driven)
        worker_cores = (cpu_s(worker_processes(stack)) - worked_s) / (monotonic() - began_at)
    step.check_same_motion(gaps_m)
    _repeat_in_stock_robosuite(steps, timings)
    ours_ms = timings.median_ms("ours")
    return Comparison(
        ours_ms=ours_ms,
        baseline_ms=timings.median_ms("baseline"),
        shortcut=Shortcut(
            ours_ms=ours_ms,
            baseline_ms=timings.median_ms("stock"),
            left_out=f"{step.LEFT_OUT}; {render.LEFT_OUT}",
        ),
        details={
            "steps": len(steps),
            "worker_cores": worker_cores,
            "ours_p95_ms": _p95(timings.samples_ms["ours"]),
            "while_training_ms": timings.median_ms("while_training"),
            "while_training_p95_ms": _p95(timings.samples_ms["while_training"]),
        },
    )


def check_same_formats(ours: Sequence[bytes], theirs: Sequence[bytes]) -> None:
    """Refuse a comparison in which the two sides' JPEGs differ in number, size or quality."""
    our_headers, their_headers = (
        [jpeg.partition(_START_OF_SCAN)[0] for jpeg in side] for side in (ours, theirs)
    )
    if our_headers != their_headers:
        raise UnequalWorkError("The server's pictures differ in number, size or quality.")


def _repeat_in_stock_robosuite(steps: Sequence[_Step], timings: Timings) -> None:
    with closing(StockRobosuite()) as stock:
        stock.reset(steps[0].before)
        for driven in steps:
            with timings.measure("stock"):
                stock.step(driven.action)
                for camera in CAMERAS:
                    stock.picture(camera)
            stock.catch_up(driven.after)


def _p95(samples: Sequence[float]) -> float:
    return quantiles(samples, n=20)[-1]


def _drive_episode(stack: Stack, timings: Timings, name: str, most_steps: int) -> Iterator[_Step]:
    """Yield each step of a demonstration, and note its delay under `name`."""
    with stack.server.socket(protocol.SUPERVISOR_PATH) as socket:
        client = SupervisorClient(socket)
        robot = client.fleet.robots[0].id
        client.send(Watch(robot=robot))
        view = client.claim(Claim(robot=robot, demonstrate=True))
        while not view.outcome and view.step < most_steps:
            before = np.array(view.observation)
            action = PEG_INSERTION.scripted_action(before)
            with timings.measure(name):
                view = client.act(view, action.tolist())
            after = np.array(view.observation)
            yield _Step(before=before, action=action, after=after, pictures=client.pictures)
        assert view.lease
        client.send(Release(lease=view.lease, choice="discard"))
        client.expect(LeaseEnded)
