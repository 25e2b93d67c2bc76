"""The base class of the simulated and the real cable routing environments."""

from abc import abstractmethod
from typing import Any

import gymnasium
import numpy as np

from robots.actions import EpisodeOverError, checked_action
from robots.tasks.cable_routing.layout import HORIZON
from robots.tasks.cable_routing.workspace import MAX_STEP_M
from thrifty.arrays import Floats, Image
from thrifty.vision import IMAGE_SHAPE


class PlanarEnv(gymnasium.Env[Image, Floats]):
    """The observation is a 64 × 64 image, and an action is (Δx, Δy) in [-1, 1] centimetres.

    `info["state"]` starts with the tool's x and y in [m]. The reward is 1 on success, or else 0.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 1}

    def __init__(self) -> None:
        self.render_mode = "rgb_array"
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (2,), np.float32)
        self.observation_space = gymnasium.spaces.Box(0, 255, IMAGE_SHAPE, np.uint8)
        self._steps_left = 0

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _move(self, step_m: Floats) -> None: ...

    @abstractmethod
    def _observe(self) -> tuple[Image, dict[str, Any]]: ...

    @abstractmethod
    def render_camera(self, name: str, width: int, height: int) -> Image: ...

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Image, dict[str, Any]]:
        super().reset(seed=seed)
        self._start()
        self._steps_left = HORIZON
        return self._observe()

    def step(self, action: Floats) -> tuple[Image, float, bool, bool, dict[str, Any]]:
        """Move the tool. Raises `BadActionError` or `EpisodeOverError` before anything moves."""
        if self._steps_left == 0:
            raise EpisodeOverError
        self._move(MAX_STEP_M * checked_action(action, 2, "two numbers in [-1, 1] (x, y)"))
        image, info = self._observe()
        success = info["is_success"]
        self._steps_left = 0 if success else self._steps_left - 1
        return image, float(success), success, not success and self._steps_left == 0, info

    def render(self) -> Any:
        return self.render_camera("main", 480, 480)
