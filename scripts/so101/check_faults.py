"""Lost packets, cables that come out, Stop, exits and restarts, while a script drives."""

import argparse
import contextlib
import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil

from benchmarks.processes import worker_processes
from scripts.so101.demonstrations import KEPT, demonstrate_once
from scripts.so101.lab import Lab
from scripts.so101.tap import CAP, Tap
from scripts.so101.watching import (
    held_after_ms,
    hold_cause,
    largest_steps,
    require,
    resume,
    run,
    say,
    until,
    until_moving,
)

LOST_SHARE = 0.05
FAULT_WITHIN_S = 2.5  # LeRobot gives a frozen camera's last picture for up to a second.
STOPS_WITHIN_S = 0.6
SAG = 1.0  # [°]


def check(lab: Lab, tap: Tap, options: argparse.Namespace) -> None:
    lab.do("hand still")
    run(lab, *lab.command("doctor", *lab.emulator["teleop_flags"]))
    require(len(tap.rows()) == 1, "The doctor has written to the arm.")
    say("doctor", "it passes, and changes no goal and no torque")
    start = ",".join(map(str, lab.do()["joints"]))
    with without_training(lab), ThreadPoolExecutor() as threads:

        def drive() -> Callable[[], str]:
            ending = threads.submit(demonstrate_once, lab).result
            until(lambda: lab.state == "driven", "the script to drive")
            until_moving(tap)
            return ending

        lab.do(f"drop follower {LOST_SHARE}")
        with lab.robot() as robot:
            began = time.time()
            require((ending := drive()()) in KEPT, f"With lost packets, it ended as {ending}.")
            lost = lab.do("drop follower 0")["follower"]["dropped"]
            require(lost, "No packet was lost.")
            say("packets", f"it connects and places the cube although {lost} are lost")
            steady = time.time()
            _stop_on_the_way_back(lab, tap, threads)
            _unplug(lab, tap, drive)
            _freeze_the_cameras(lab, tap, drive)
            drive()
            until(lambda: (now := lab.do())["is_held"] and now["cube_m"][2] > 0.025, "a lift")
            robot.send_signal(signal.SIGTERM)
            require(robot.wait() == 0, "It did not exit cleanly.")
        say("cap", f"through Stop and every fault, {largest_steps(tap, steady)}")
        _restart(lab, f"--start-pose={start}")
    require(all(all(row["torque"]) for row in tap.rows(began)), "The torque was off at some time.")
    say("torque", "it was on at every packet from the first connection to the last exit")
    height_m = lab.do()["tip_m"][2]
    run(lab, *lab.command("relax"))
    require(not any(lab.do()["follower"]["torque"]), "The torque is still on.")
    until(lambda: lab.do()["tip_m"][2] < height_m - 0.005, "the limp arm to sink")
    fallen = np.array(lab.do()["joints"])
    with without_training(lab), lab.robot(f"--start-pose={start}", *lab.emulator["teleop_flags"]):
        moved = np.abs(lab.do()["joints"] - fallen).max()
        require(moved < CAP[0], f"The limp arm lurched by {moved:.1f}° on connecting.")
        say("relax", f"it goes limp, and the next connection moves it by {moved:.1f}°")
        began = time.time()
        lab.do("hand script")
        ending = demonstrate_once(lab, by_leader=True)
        require(ending in KEPT, f"With a leader at its own computer, it ended as {ending}.")
    say("leader", f"one at the robot's computer places the cube, and {largest_steps(tap, began)}")


def without_training(lab: Lab) -> contextlib.AbstractContextManager[None]:
    """Suspend the worker, so that no policy comes and moves the arm."""
    return _suspended(until(lambda: worker_processes(lab.stack), "the worker"))


@contextlib.contextmanager
def _suspended(processes: list[psutil.Process]) -> Iterator[None]:
    with contextlib.ExitStack() as resuming:
        for process in processes:
            process.suspend()
            resuming.callback(process.resume)
        yield


def _stop_on_the_way_back(lab: Lab, tap: Tap, threads: ThreadPoolExecutor) -> None:
    ending = threads.submit(demonstrate_once, lab).result
    until_moving(tap)
    require(lab.state != "driven", "The arm was back at its start too soon.")
    pressed = time.time()
    lab.stack.api.post("stop").raise_for_status()
    held_ms = held_after_ms(lab, tap, pressed, STOPS_WITHIN_S)
    say("stop", f"on the way back to its start, the last goal came after {held_ms} ms")
    ending()
    resume(lab)


def _unplug(lab: Lab, tap: Tap, drive: Callable[[], Callable[[], str]]) -> None:
    ending = drive()
    lab.do("unplug follower")
    pulled, cause = time.time(), hold_cause(lab)
    require("cables" in cause, f"The robot is held because: {cause}")
    lab.do("plug follower")
    held_after_ms(lab, tap, pulled, time.time() - pulled)
    say("unplugged", cause)
    ending()
    resume(lab)


def _freeze_the_cameras(lab: Lab, tap: Tap, drive: Callable[[], Callable[[], str]]) -> None:
    ending = drive()
    with _suspended(psutil.Process(lab.emulator_pid).children()):
        held_ms = held_after_ms(lab, tap, time.time(), FAULT_WITHIN_S)
        require("Camera" in (cause := hold_cause(lab)), f"The robot is held because: {cause}")
    say("camera", f"the last goal came after {held_ms} ms. {cause}")
    ending()
    resume(lab)


def _restart(lab: Lab, *options: str) -> None:
    """It was stopped with the cube in the air."""
    before = lab.do()
    require(before["is_held"], "The cube was dropped on exit.")
    for number in (signal.SIGINT, signal.SIGKILL):
        with lab.robot(*options) as robot:
            robot.send_signal(number)
            robot.wait()
        until(lambda: lab.state == "offline", "the robot to leave")
    after = lab.do()
    moved = np.abs(np.subtract(after["joints"], before["joints"])).max()
    require(after["is_held"] and moved < SAG, f"It moved by {moved:.1f}°, or dropped the cube.")
    say("restart", f"after SIGTERM, Ctrl-C and a kill it has the cube, and has moved {moved:.2f}°")
