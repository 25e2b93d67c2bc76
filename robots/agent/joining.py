"""Puts a lab's own environment to work as a real robot."""

import logging
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium
import platformdirs

from robots.agent._own_policy import open_controller
from robots.agent._real_time import Metronome
from robots.agent.continuous import DEFAULT_RATE_HZ
from robots.agent.real import RealRobot
from robots.agent.server import Server
from robots.sim.gl import _offer_backend
from robots.tasks import names
from robots.tasks.adapter import AdaptedEnv
from robots.tasks.custom import CustomTask
from robots.tasks.description import describe, mismatch
from robots.tasks.guessing import StatedParts
from robots.tasks.loading import load_task, offered_by_package
from robots.tasks.spec import ActionKind, Axis, Task
from thrifty.arrays import Pose
from thrifty.errors import ThriftyError

logger = logging.getLogger(__name__)


def join(
    env: gymnasium.Env[Any, Any],
    task: str,
    server: str,
    *,
    token: str | None = None,
    goal: str | None = None,
    axes: Sequence[Axis] | None = None,
    horizon: int | None = None,
    pose: Pose | None = None,
    rate_hz: float | None = None,
    hold: Callable[[Any], Any] | None = None,
    max_step: float | Sequence[float] | None = None,
    parts: StatedParts | None = None,
    action_names: Sequence[str] | None = None,
    action_kinds: ActionKind | Sequence[ActionKind] | None = None,
    robot_type: str | None = None,
    success_key: str | None = None,
    policy: str | Callable[[Any], Any] | None = None,
    policy_timeout_s: float | None = None,
    real_time: bool = False,
    leader: Callable[[], Any] | None = None,
) -> None:
    """Run `env` as a real robot of `task` until Ctrl-C, then close it.

    The robot holds when someone presses Stop, when its link drops, and when `env` raises. It then
    waits for a person to resume it. This is no emergency stop.

    Every part of its observation is recorded. It takes `rate_hz` steps a second when it works
    alone, or 8 if that is not given. The token is THRIFTY_ROBOT_TOKEN unless one is given.
    `CustomTask` explains the other options.

    With a `policy`, the robot works at once. That is a function from the environment's observation
    to its action or a chunk of actions, or python:MODULE:NAME, lerobot:FOLDER or openpi:URL. If it
    raises, gives no usable action, or takes over `policy_timeout_s` (by default 5, and 12 times
    as long for its first answer), the robot holds and asks for help.

    With `real_time`, it steps `rate_hz` times a second whoever drives, and with the hold action
    whenever nobody does. `leader` returns the action that a leader arm at this computer asks for,
    or None if that arm is gone.

    Raises `ThriftyError` if the robot or its policy is refused,
    before `env` has been reset or moved.
    """
    if not (token := token or os.environ.get("THRIFTY_ROBOT_TOKEN", "").strip()):
        raise ThriftyError("Set THRIFTY_ROBOT_TOKEN. `thriftyweb add_robot` makes one.")
    if rate_hz is not None and not rate_hz > 0:
        raise ThriftyError(f"rate_hz must be above 0, not {rate_hz}.")
    if real_time and rate_hz is None:
        raise ThriftyError("A real-time robot needs a rate, such as rate_hz=30.")
    if leader and not real_time:
        raise ThriftyError("A leader arm needs real_time=True.")
    options: dict[str, Any] = {"goal": goal, "axes": axes, "horizon": horizon, "pose": pose}
    options |= {"hold": hold, "max_step": max_step, "parts": parts, "robot_type": robot_type}
    options |= {"action_names": action_names, "action_kinds": action_kinds}
    options |= {"success_key": success_key}
    given = {name: value for name, value in options.items() if value is not None}
    if "mujoco" in sys.modules and not os.environ.get("DISPLAY"):
        _offer_backend()
    own, adapted = _task_around(env, task, rate_hz, given)
    if horizon and own.horizon < horizon:
        logger.warning("Episodes end at %s steps, the most that is stored.", f"{own.horizon:,}")
    home = os.environ.get("THRIFTY_HOME") or platformdirs.user_data_dir("thriftyweb")
    journals = Path(home).expanduser() / "journals"
    address = Server(server, token)  # A bad one is refused before a large model is loaded.
    metronome = Metronome(own, own.rate_hz, adapted.steering, leader) if real_time else None
    controller = open_controller(policy, policy_timeout_s, own, adapted)
    RealRobot(address, own, adapted, journals, own.rate_hz, controller, metronome).run()


def _task_around(
    env: gymnasium.Env[Any, Any], name: str, rate_hz: float | None, options: dict[str, Any]
) -> tuple[Task, AdaptedEnv]:
    names.check_name(name)
    custom = offered_by_package(name) or CustomTask(title=name.removeprefix(names.DATASET))
    if not name.startswith(names.DATASET) and name not in names.installed():
        known = load_task(name)
        stated = {key: options[key] for key in ("parts", "action_names") if key in options}
        if cause := mismatch(known, CustomTask().described(name, AdaptedEnv(env, 1, **stated))):
            raise ThriftyError(f"This robot {cause}")
        borrowed = ("title", "goal", "horizon", "axes", "features", "pose")
        custom = CustomTask(**{field: getattr(known, field) for field in borrowed})
    custom = replace(custom, make_env=lambda: env, **options)
    adapted = custom.adapted()
    task = replace(
        custom.described(name, adapted),
        rate_hz=rate_hz or DEFAULT_RATE_HZ,
        rate_is_guessed=rate_hz is None,
    )
    try:
        describe(task)
    except ValueError as error:
        raise ThriftyError(f"Cannot run {name}. {error}.") from error
    return task, adapted
