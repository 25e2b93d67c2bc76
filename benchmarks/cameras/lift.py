"""robosuite's Lift through two cameras, written as a lab would write a task of its own."""

import json
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from robots import CustomTask
from robots.sim.suite_env import SuiteEnv
from thrifty.arrays import Floats

CAMERAS = {"front": "main", "wrist": "wrist"}
SIDE_PX = 160  # Large enough to be stored as lossy video, as a real camera's pictures are.
# robosuite puts the cube within 3 cm of the middle, where a hand can grasp it without looking.
PLACEMENT_M = 0.12
HORIZON = 40  # About twice what the script takes.
ARM = {"hand_pos": slice(10, 13), "hand_quat": slice(13, 17), "fingers": slice(17, 19)}
# Only the script reads the cube's position. No policy is given it.
NUMBERS = {"cube_pos": slice(0, 3), **ARM}
_SETTINGS = json.dumps({"controller": {"type": "OSC_POSITION"}, "control_freq": 10})
_OPEN, _CLOSE = -1.0, 1.0


class Lift(gymnasium.Env[dict[str, Any], Floats]):
    """A Panda moves its hand in x, y and z, and opens or closes it, ten times a second."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}

    def __init__(self, cameras: Sequence[str] = tuple(CAMERAS)) -> None:
        self._cameras = cameras
        self._env = SuiteEnv("Lift", "Panda", _SETTINGS)
        sampler = self._env.suite.placement_initializer
        sampler.x_range = sampler.y_range = (-PLACEMENT_M, PLACEMENT_M)
        self.render_mode = "rgb_array"
        self.action_space = self._env.action_space
        numbers = {
            name: spaces.Box(-np.inf, np.inf, (run.stop - run.start,), np.float64)
            for name, run in NUMBERS.items()
        }
        pictures = {name: spaces.Box(0, 255, (SIDE_PX, SIDE_PX, 3), np.uint8) for name in cameras}
        self.observation_space = spaces.Dict([*(numbers | pictures).items()])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        return self._observe(self._env.reset(seed=seed)[0]), {}

    def step(self, action: Floats) -> tuple[dict[str, Any], float, bool, bool, dict[str, Any]]:
        row, reward, is_lifted, _, _ = self._env.step(action)
        return self._observe(row), reward, is_lifted, False, {"is_success": is_lifted}

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _observe(self, row: Floats) -> dict[str, Any]:
        draw = self._env.render_camera
        pictures = {name: draw(CAMERAS[name], SIDE_PX, SIDE_PX) for name in self._cameras}
        return {name: row[run] for name, run in NUMBERS.items()} | pictures


def script(row: Floats) -> Floats:
    """Come down on the cube along a funnel, close the hand on it, and lift."""
    gap, opening = row[0:3] - row[3:6], row[10] - row[11]
    aside = np.linalg.norm(gap[:2])
    is_closed = opening < 0.062
    if aside < 0.02 and abs(gap[2]) < (0.035 if is_closed else 0.015):
        rise = np.clip((0.062 - opening) / 0.015, 0, 1) if is_closed else 20 * gap[2]
        return np.array([*(20 * gap[:2]), rise, _CLOSE])
    gap[2] += np.clip(3 * (aside - 0.01), 0, 0.08)
    return np.array([*np.clip(20 * gap, -1, 1), _OPEN])


LIFT = CustomTask(
    make_env=Lift,
    title="Lift through two cameras",
    goal="Grasp the cube, and lift it.",
    horizon=HORIZON,
    pose=lambda rows: rows[..., 3:6],
    script=script,
    action_names=("x", "y", "z", "gripper"),
    action_kinds="change",
)
