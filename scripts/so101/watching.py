"""What the checks share: waiting, and judging the arm by what reaches the emulator."""

import subprocess
import time
from collections.abc import Callable
from typing import Any

from scripts.so101.lab import ROBOT, Lab
from scripts.so101.tap import CAP, ROUNDING, Tap
from thrifty.errors import ThriftyError

PATIENCE_S = 400
STILL_S = 1.5
MOVING_STEPS = 8


def require(is_true: object, complaint: str) -> None:
    if not is_true:
        raise ThriftyError(complaint)


def until(look: Callable[[], Any], what: str, patience_s: float = PATIENCE_S) -> Any:
    deadline = time.monotonic() + patience_s
    while not (found := look()):
        require(time.monotonic() < deadline, f"Gave up waiting for {what}.")
        time.sleep(0.1)
    return found


def say(name: str, text: str) -> None:
    print(f"ok  {name:<12}{text}", flush=True)


def run(lab: Lab, *command: Any) -> str:
    """Run one of LeRobot's commands or the client's, and return what it printed."""
    environment = lab.environment | {"HF_HUB_OFFLINE": "1", "HF_HOME": str(lab.stack.home / "hub")}
    done = subprocess.run(
        command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    require(not done.returncode, f"{command[:2]} failed.\n{done.stdout}\n{done.stderr[-3000:]}")
    return done.stdout


def until_moving(tap: Tap) -> None:
    since = time.time()
    until(
        lambda: len(tap.steps(since)) >= MOVING_STEPS and time.time() - tap.moved_at() < 0.1,
        "the arm to move",
    )


def held_after_ms(lab: Lab, tap: Tap, since: float, within_s: float) -> int:
    """Require that no goal changes later than this, and return when the last one did."""
    time.sleep(max(0, since + within_s + STILL_S - time.time()))
    late_s = tap.moved_at() - since
    require(late_s < within_s, f"The arm's goal still changed after {late_s:.2f} s.")
    require(all(lab.do()["follower"]["torque"]), "The arm's torque is off.")
    return max(0, round(1000 * late_s))


def largest_steps(tap: Tap, since: float) -> str:
    """Require that the arm has moved, and never by more than the cap."""
    steps = tap.steps(since)
    require(len(steps) >= MOVING_STEPS, "The arm has not moved.")
    largest = steps.max(axis=0)
    require((largest <= CAP + ROUNDING).all(), f"A step of {largest} is above the cap.")
    return (
        f"the largest of {len(steps)} steps was {largest[:5].max():.1f}° of {CAP[0]}, and"
        f" {largest[5]:.1f} of {CAP[5]} at the gripper"
    )


def hold_cause(lab: Lab) -> str:
    """Wait until the robot is held, and return why."""
    until(lambda: lab.state == "held", "the robot to be held")
    return str(until(lambda: _stillness(lab)["cause"], "the cause"))


def _stillness(lab: Lab) -> Any:
    [robot] = lab.stack.api.get("stop").raise_for_status().json()["robots"]
    return robot


def resume(lab: Lab) -> None:
    def has_resumed() -> bool:
        if lab.state == "held":  # After a new connection, it has a new hold to end.
            lab.stack.api.post(f"robots/{ROBOT}/resume")
            time.sleep(0.5)
        return lab.state not in ("held", "paused", "offline")

    hold_cause(lab)
    until(has_resumed, "the robot to resume")
