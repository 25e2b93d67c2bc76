"""`robots.join`, which runs a lab's own environment as a real robot."""

import logging
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import gymnasium

from robots._files import data_folder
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
    """Run a Gymnasium environment as a real robot until Ctrl-C, and then close it.

    The robot records every part of its observation and uploads each episode. It holds still when
    someone presses Stop, when its link drops, and when `env` raises an exception, and then waits
    for a person to resume it. This does not replace an emergency stop.

    Below, A is the number of columns in an action. The functions that you pass receive the
    observation as `env` gave it, and return actions in the units of `env`.

    Args:
        env: The robot. Its action space is a bounded Box, or a Dict of them.
        task: The name of the robot's task on the server, such as `dataset:table`.
        server: The server's address, such as `http://127.0.0.1:8000`.
        token: The robot's token. The default is the variable `THRIFTY_ROBOT_TOKEN`.
        goal: One sentence that tells a driver what to do.
        axes: The keys that drive each column of the action. By default, keys are assigned in order.
        horizon: The most steps in an episode. The default is the limit of `env`, or else 1,000.
        pose: Maps flat observations (..., O) to positions (..., P) in [m]. With it, the robot
            notices when it has stopped moving, and asks for help.
        rate_hz: The steps a second that the robot takes when it works alone. The default is 8.
        hold: Maps an observation to the action (A,) that keeps the robot where it is. It is needed
            if actions are positions. Without it, an action of zero means "stay".
        max_step: How far any action may lie from the `hold` action: one number, or one for each
            column. It needs `hold`.
        parts: Corrects what is guessed from the observation space. It maps a part's name to its
            kind, to the names of its columns, to a `Part`, or to None to leave it out.
        action_names: A name for each column of the action.
        action_kinds: "change" if zero keeps a column still, or "place" if it is a position to go
            to. Give one for all columns, or one for each.
        robot_type: LeRobot's name for the robot, such as "so101_follower".
        success_key: The key of `info` that reports success, if it is neither "is_success" nor
            "success".
        policy: Your own policy, with which the robot works at once. It is a function from an
            observation to an action (A,) or a chunk of actions (K, A), or one of
            `python:MODULE:NAME`, `lerobot:FOLDER` and `openpi:URL`. If it raises, is late or gives
            no usable action, the robot holds and asks for help.
        policy_timeout_s: How long `policy` may take to answer, in [s]. The default is 5, and its
            first answer may take 12 times as long.
        real_time: Step `rate_hz` times a second whoever drives, and send the `hold` action when
            nobody does. It needs a `rate_hz` from 5 to 200.
        leader: Returns the action (A,) that a leader arm at this computer asks for, or None if that
            arm is disconnected. It needs `real_time`, `hold` and `max_step`.

    Raises:
        ThriftyError: An argument or the policy is invalid, or the server refuses the robot when it
            connects; `env` has then not been reset or moved. It is also raised later, if the token
            is revoked, another process connects with it, or the disk is full.
    """
    if not (token := token or os.environ.get("THRIFTY_ROBOT_TOKEN", "").strip()):
        raise ThriftyError(
            "Set THRIFTY_ROBOT_TOKEN to the robot's token. `thriftyweb add_robot` makes one."
        )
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
    journals = data_folder() / "journals"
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
