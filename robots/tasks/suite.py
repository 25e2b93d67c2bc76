"""Builds the task `robosuite:ENV:ROBOT` from any single-arm robosuite environment."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from robots.tasks.key_map import plain_axes
from robots.tasks.spec import Axis, Camera, Column, Direction, NoPicturesError, Rebuilt, Task
from robots.tasks.ur5e import controls
from thrifty.arrays import Floats, Image
from thrifty.episode import Episode
from thrifty.parts import Part

if TYPE_CHECKING:
    from robots.sim.suite_env import SuiteEnv

TURN_KEY = 0.3  # Of the controller's largest turn.
CAMERAS = (
    Camera(name="main", label="Front", width=640, height=480),
    Camera(name="wrist", label="Wrist", width=320, height=240),
)
GOALS = {
    "Lift": "Grasp the cube, and lift it.",
    "Stack": "Put the red cube on the green one, and let go.",
    "Door": "Turn the handle, and open the door.",
    "Wipe": "Wipe every mark off the table.",
    "NutAssembly": "Put each nut on the peg of its shape.",
    "PickPlace": "Put each object in its own part of the other bin.",
    "ToolHang": "Stand the hook in its base, and hang the wrench on it.",
}


def _turn(name: str, keys: str, pad: tuple[str, str]) -> Axis:
    negative, positive = (
        Direction(label=f"{name.title()} {sign}", keys=(f"Key{key}",), gamepad=button)
        for sign, key, button in zip("−+", keys, pad, strict=True)
    )
    return Axis(name=name, negative=negative, positive=positive, scale=TURN_KEY)


# The main camera faces the robot, as that of the built-in tasks does.
*_MOVES, _YAW, _GRIPPER = controls.AXES
_TURNS = (
    _turn("roll", "ZC", ("button14", "button15")),
    _turn("pitch", "JL", ("button13", "button12")),
    replace(_YAW, scale=TURN_KEY),
)
_HAND_AXES = {"OSC_POSITION": (*_MOVES,), "OSC_POSE": (*_MOVES, *_TURNS)}
_HAND_AXES["IK_POSE"] = _HAND_AXES["OSC_POSE"]


def suite_task(name: str, settings: str) -> Task:
    """Return the task `robosuite:ENV:ROBOT`, with these controller settings as JSON."""
    from robots.sim.suite_env import SuiteEnv

    _, env_name, robot = name.split(":")
    env = SuiteEnv(env_name, robot, settings)
    spare = _Spare(env)
    hand = slice(env.hand_column, env.hand_column + 3)
    return Task(
        name=name,
        title=f"{env_name} with a {robot}",
        goal=next((goal for start, goal in GOALS.items() if env_name.startswith(start)), ""),
        axes=_axes(env),
        horizon=env.horizon,
        cameras=CAMERAS,
        make_env=partial(SuiteEnv, env_name, robot, env.settings),
        film=spare.replay_frames,
        film_camera=spare.replay_frames,
        # Its states do not say which marks have been wiped.
        rebuild=None if env_name == "Wipe" else spare.rebuild,
        pose=lambda measurements: measurements[..., hand],
        parts=tuple(map(_part, env.columns)),
        action_names=tuple(axis.name for axis in _axes(env)),
        action_kinds=tuple("change" for _ in env.range.low),  # No controller here takes places.
        robot_type=robot,
        action_range=env.range,
        settings=env.settings,
        rate_hz=env.rate_hz,
    )


def _part(column: Column) -> Part:
    names = {"robot0_eef_pos": "xyz", "robot0_eef_quat": "xyzw"}.get(column.name, "")
    return Part(name=column.name, shape=(column.size,), names=tuple(names))


def _axes(env: "SuiteEnv") -> tuple[Axis, ...]:
    arm = env.arm_size
    joints = [f"Joint {number}" for number in range(1, arm + 1)]
    hand_axes = _HAND_AXES.get(env.controller) or plain_axes(joints)
    fingers = len(env.range.low) - arm
    if fingers == 1:
        return (*hand_axes, _GRIPPER)
    # From the eighth on, the plain keys are digits, which the hand's axes leave free.
    first = max(arm, 7)
    names = [""] * first + [f"Finger {number}" for number in range(1, fingers + 1)]
    return (*hand_axes, *plain_axes(names)[first:])


class _Spare:
    """An environment that runs no episode, and is used to rebuild and draw recorded ones."""

    def __init__(self, env: "SuiteEnv") -> None:
        self._env = env
        self._in_turn = threading.Lock()

    def rebuild(self, states: Floats, model: str | None) -> Rebuilt:
        with self._in_turn:
            return self._env.rebuild(states, model)

    def replay_frames(
        self, episode: Episode, width: int, height: int, camera: str = "main"
    ) -> Iterator[Image]:
        if episode.states is None:
            raise NoPicturesError("It was imported without the simulator's states.")
        with self._in_turn:
            self._env.arrange(episode.scene)
            for state in episode.states:
                yield self._env.redraw(state, camera, width, height)
