"""Starts the server, the robot and the browser, and records one demonstration."""

import json
import multiprocessing
import os
import random
import signal
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import httpx
import psutil

from benchmarks import processes
from benchmarks.camera_rig import CAMERAS, FOOTAGE_BYTES, RATE_HZ, TASK, Footage, render_footage
from benchmarks.client import SupervisorClient
from benchmarks.processes import with_descendants
from benchmarks.realtime import probe, quality, timing, training
from benchmarks.realtime.browser import Page, find_chromium, open_page
from benchmarks.realtime.robot import run_robot
from benchmarks.signing_in import sign_in
from benchmarks.slow_link import slow_link_to
from benchmarks.stack import Stack
from robots import protocol
from thrifty.errors import ThriftyError

WARM_UP_S, FIRST_MOVE_S = 3, 20
PRESS_S = 0.12, 0.24  # Drawn at random, so that presses fall at every phase of a tick.
SLOW_BYTES_PER_S = 2e6 / 8
CAMERAS_NOTE = "replay frames that were rendered before, with motion and fresh sensor noise"


@dataclass(frozen=True, kw_only=True)
class Options:
    seconds: float = 60
    is_training: bool = False
    slow_link: Literal["driver", "robot"] | None = None  # Whose link to the server is slow.
    footage: Path | None = None  # Where the cameras' frames are kept between runs.


@dataclass(frozen=True, kw_only=True)
class _Run:
    from_s: float  # [s since 1970]
    to_s: float
    keys: dict[str, int]  # Each key's bit, by its code.
    seen: probe.Seen
    robot: dict[str, Any]
    details: dict[str, Any]


def run(options: Options) -> dict[str, Any]:
    chromium = find_chromium()
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        footage = _footage(options.footage or Path(scratch) / "footage")
        return _figures(_record(options, chromium, Path(scratch), footage), Footage(footage))


def _footage(path: Path) -> Path:
    if not path.parent.is_dir():
        raise ThriftyError(f"There is no folder {path.parent} to keep the footage in.")
    if not path.exists():
        # In a process of its own, so that the simulator's threads and memory go with it.
        renderer = multiprocessing.get_context("spawn").Process(target=render_footage, args=[path])
        renderer.start()
        renderer.join()
        if renderer.exitcode:
            path.unlink(missing_ok=True)
            raise ThriftyError("Cannot render the footage. `thriftyweb doctor` may say why.")
    if path.stat().st_size != FOOTAGE_BYTES:
        raise ThriftyError(f"{path} is not this benchmark's footage. Name a new file.")
    return path.resolve()


def _record(options: Options, chromium: str, folder: Path, footage: Path) -> _Run:
    arguments = ["--task", TASK]
    if options.is_training:
        demonstrations = training.write_demonstrations(folder / "practice.hdf5")
        arguments = ["--task", training.TASK, "--demos", str(demonstrations)]
    with ExitStack() as running:
        stack = running.enter_context(Stack(folder / "home", *arguments))
        stack.wait_for("the worker", lambda: "Ready for these queues" in stack.log)
        urls = {"driver": stack.url, "robot": stack.url}
        if side := options.slow_link:
            urls[side] = running.enter_context(slow_link_to(stack.url, SLOW_BYTES_PER_S))
        added = stack.api.post("robots", json={"name": "rig", "task": TASK}).raise_for_status()
        horizon = round(2 * RATE_HZ * (options.seconds + WARM_UP_S + FIRST_MOVE_S))
        robot = multiprocessing.get_context("spawn").Process(
            target=run_robot, args=(urls["robot"], added.json()["token"], folder, footage, horizon)
        )
        robot.start()
        running.callback(robot.kill)
        assert robot.pid
        stack.wait_for("the robot", lambda: stack.items("robots")[0]["state"] == "no_policy")
        robot_id, keys = _robot_and_keys(stack)
        page = running.enter_context(open_page(chromium, folder / "browser"))
        _open_cockpit(page, stack, f"{urls['driver']}/?robot={robot_id}")

        with ExitStack() as driving:
            if options.is_training:
                driving.enter_context(training.training(stack))
            page.tap("KeyN")
            page.wait_for("the lease", "document.querySelector('#cockpit').dataset.step")
            presses = _Presser(page, list(keys))
            presses.go_on(WARM_UP_S)
            presses.go_on_until_shown()
            from_s, cpu_s = time.time(), _cpu_s(stack, robot.pid)
            presses.go_on(options.seconds)
            to_s = time.time()
            details: dict[str, Any] = {
                f"{name}_cores": (spent_s - cpu_s[name]) / (to_s - from_s)
                for name, spent_s in _cpu_s(stack, robot.pid).items()
            }
            presses.go_on(timing.GIVEN_UP_S)
        page.tap("KeyU")  # As a failure, so that the worker does not train on it.
        [episode] = stack.wait_for("the episode", lambda: stack.items("episodes", task=TASK))
        details["recorded_steps"] = episode["steps"]
        if options.is_training:
            details["versions_trained"] = len(stack.items("policies")) - 1
        os.kill(robot.pid, signal.SIGINT)
        robot.join()
        marks, seen = json.loads((folder / "robot.json").read_text()), probe.collect(page)
    return _Run(from_s=from_s, to_s=to_s, keys=keys, seen=seen, robot=marks, details=details)


def _robot_and_keys(stack: Stack) -> tuple[int, dict[str, int]]:
    """Successive keys are of different axes, so that they never cancel out."""
    with stack.server.socket(protocol.SUPERVISOR_PATH) as socket:
        fleet = SupervisorClient(socket).fleet
    [axes] = [task.axes for task in fleet.tasks if task.name == TASK]
    keys = {axis.negative.keys[0]: 1 << 2 * n for n, axis in enumerate(axes)}
    keys |= {axis.positive.keys[0]: 2 << 2 * n for n, axis in enumerate(axes)}
    return fleet.robots[0].id, keys


def _open_cockpit(page: Page, stack: Stack, url: str) -> None:
    with httpx.Client(trust_env=False, timeout=60) as client:
        sign_in(client, stack.sign_in_link)
    for name, value in client.cookies.items():
        page.call("Network.setCookie", name=name, value=value, url=url)
    page.call("Page.enable")
    page.call("Page.addScriptToEvaluateOnNewDocument", source=probe.SCRIPT)
    page.call("Emulation.setFocusEmulationEnabled", enabled=True)
    page.call("Page.navigate", url=url)
    page.wait_for("the robot", "document.querySelector('#demonstrate')?.checkVisibility()")


class _Presser:
    """Always holds a key, so that every tick is recorded."""

    def __init__(self, page: Page, codes: Sequence[str]) -> None:
        self._page, self._codes, self._random = page, cycle(codes), random.Random(0)
        self._held: str | None = None

    def go_on(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            self._page.key(code := next(self._codes), is_down=True)
            if self._held:
                self._page.key(self._held, is_down=False)
            self._held = code
            time.sleep(self._random.uniform(*PRESS_S))

    def go_on_until_shown(self) -> None:
        for _ in range(FIRST_MOVE_S):
            if probe.has_shown_a_key(self._page):
                return
            self.go_on(1)
        delay = self._page.evaluate("document.querySelector('#delay').textContent")
        raise ThriftyError(f"No key moved the robot, perhaps as this machine is too busy. {delay}.")


def _cpu_s(stack: Stack, robot: int) -> Mapping[str, float]:
    """Return the processor time that each part has taken so far, with its children."""
    own = psutil.Process().children()
    browsers = (each for each in own if "--headless" in " ".join(each.cmdline()))
    return {
        "robot": processes.cpu_s(with_descendants([psutil.Process(robot)])),
        "web": processes.cpu_s(with_descendants(map(psutil.Process, stack.web_pids()))),
        "worker": processes.cpu_s(processes.worker_processes(stack)),
        "browser": processes.cpu_s(with_descendants(browsers)),
    }


def _figures(run: _Run, footage: Footage) -> dict[str, Any]:
    from_s, to_s, seen = run.from_s, run.to_s, run.seen
    received = [quality.Received(at, *protocol.unpack_frame(data)) for at, data in seen.frames]
    counted = [frame for frame in received if from_s <= frame.at_s <= to_s]
    videos = [frame.view.video for frame in counted if frame.view.video]
    if not videos or len(videos) < len(counted) or len(seen.draws) != len(CAMERAS):
        raise ThriftyError("The browser did not show H.264 throughout. It may lack that codec.")
    compared, by_number = quality.compare(
        [frame for frame in received if frame.view.video], from_s, to_s, footage
    )
    steps_s = [at for at, _ in run.robot["step"] if from_s <= at <= to_s]
    presses = [timing.Press(at, run.keys[k]) for at, k in seen.presses if from_s <= at <= to_s]
    delays = timing.delays(presses, seen)
    return {
        "rate_hz": (len(steps_s) - 1) / (steps_s[-1] - steps_s[0]),
        "late_share": timing.late_share(steps_s, 1 / RATE_HZ),
        "p95_ms": delays["p95_ms"],
        "ratio": compared["ratio"],
        **delays,
        **timing.stages(presses, seen, run.robot, by_number),
        **compared,
        "frames_per_s": len(counted) / (to_s - from_s),
        "key_frames": sum(video.is_key for video in videos),
        "mean_level": sum(video.level for video in videos) / len(videos),
        **run.details,
        "seconds": to_s - from_s,
        "cameras": CAMERAS_NOTE,
    }
