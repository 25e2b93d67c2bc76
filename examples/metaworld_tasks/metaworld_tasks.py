"""Meta-World (Yu et al., CoRL 2019) as ThriftyWeb tasks, with nothing made by hand for any one.

Each has the environment, Meta-World's own script and its success flag. `metaworld_pick_place`
names the parts of its observation, and `metaworld_pick_place_nameless` gives 39 bare numbers.
"""

import warnings
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from robots import CustomTask

HORIZON = 200
SIZE = 39
# Columns 18 to 35 repeat the first 18 from the step before. A missing object is all zeros.
PARTS = {
    "hand_pos": slice(0, 3),
    "gripper": slice(3, 4),
    "object_pos": slice(4, 7),
    "object_quat": slice(7, 11),
    "second_object_pos": slice(11, 14),
    "second_object_quat": slice(14, 18),
    "goal_pos": slice(36, 39),
}

# The scripts ask for more than full speed, and warn of it at every step.
warnings.filterwarnings("ignore", message="Constant.s. may be too high")


class MetaWorld(gymnasium.Env):
    """One task, with its goal in sight and a new start for each seed."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 80}
    render_mode = "rgb_array"

    def __init__(self, task: str, is_named: bool) -> None:
        from metaworld.env_dict import ALL_V3_ENVIRONMENTS

        self._env = env = ALL_V3_ENVIRONMENTS[task](render_mode="rgb_array", camera_name="corner2")
        env._partially_observable = env._freeze_rand_vec = False
        env._set_task_called = env.seeded_rand_vec = True
        vars(env).pop("sawyer_observation_space", None)  # It was cached with the goal hidden.
        self._is_named = is_named
        self.action_space = env.action_space
        named = [(name, _numbers(run.stop - run.start)) for name, run in PARTS.items()]
        self.observation_space = spaces.Dict(named) if is_named else _numbers(SIZE)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._env.seed(seed)
        return self._observed(self._env.reset()[0]), {}

    def step(self, action: np.ndarray) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        row, reward, _, _, info = self._env.step(action)
        return self._observed(row), reward, False, False, {"is_success": bool(info["success"])}

    def render(self) -> np.ndarray:
        return self._env.render()[::-1]  # This camera hangs upside down.

    def close(self) -> None:
        self._env.close()

    def _observed(self, row: np.ndarray) -> Any:
        return {name: row[run] for name, run in PARTS.items()} if self._is_named else row


def _numbers(size: int) -> spaces.Box:
    return spaces.Box(-np.inf, np.inf, (size,), np.float64)


def _script(task: str, row: np.ndarray) -> np.ndarray:
    """The scripts read the first 18 numbers and the last 3, which both forms have."""
    from metaworld.policies import ENV_POLICY_MAP

    return ENV_POLICY_MAP[task]().get_action(np.concatenate([row[:18], row[:18], row[-3:]]))


def __getattr__(name: str) -> CustomTask:
    """Make the task that an entry point names, such as `pick_place` or `pick_place_nameless`."""
    if name.startswith("_"):
        raise AttributeError(name)
    short = name.removesuffix("_nameless").replace("_", "-")
    return CustomTask(
        make_env=partial(MetaWorld, f"{short}-v3", is_named=not name.endswith("_nameless")),
        title=f"Meta-World {short}",
        horizon=HORIZON,
        script=partial(_script, f"{short}-v3"),
        action_names=("x", "y", "z", "gripper"),
    )
