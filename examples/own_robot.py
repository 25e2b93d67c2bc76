"""Usage: python own_robot.py SERVER. Put calls to your hardware in these three methods."""

import sys

import gymnasium
import numpy as np

import robots


class Table(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(-0.5, 0.5, (2,))  # Where the tool is. [m]
    action_space = gymnasium.spaces.Box(-0.02, 0.02, (2,))  # How far to move it. [m]

    def reset(self, **_: object) -> tuple:
        self.tool = self.np_random.uniform(-0.4, 0.4, 2)
        return self.tool, {}

    def step(self, action: np.ndarray) -> tuple:
        self.tool = np.clip(self.tool + action, -0.5, 0.5)
        return self.tool, 0.0, False, False, {}  # With no "is_success", a person marks it.

    def render(self) -> np.ndarray:
        y, x = np.mgrid[0.5:-0.5:480j, -0.5:0.5:480j]
        tool, spot = (np.hypot(x - a, y - b) < 0.05 for a, b in (self.tool, (0, 0)))
        return np.dstack([tool, spot, tool]) * 0.8


robots.join(Table(), "dataset:table", sys.argv[1], goal="Cover the green spot.", horizon=100)
