"""A lab's script, written against the first release. It prints each call to its hardware.

Usage: python table_robot.py SERVER TASK. A task named dataset:camera also has a camera.
"""

import sys

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict

import robots

SERVER, TASK = sys.argv[1:]
HAS_CAMERA = TASK == "dataset:camera"


class Table(gymnasium.Env):
    action_space = Box(-0.02, 0.02, (2,))
    observation_space = Dict(
        {"tool": Box(-0.5, 0.5, (2,))}
        | ({"top": Box(0, 255, (64, 64, 3), np.uint8)} if HAS_CAMERA else {})
    )

    def reset(self, **_):
        print("reset", flush=True)
        self.tool = self.np_random.uniform(-0.4, 0.4, 2)
        return self.observe(), {}

    def step(self, action):
        print("step", *action, flush=True)
        self.tool = np.clip(self.tool + action, -0.5, 0.5)
        return self.observe(), 0.0, False, False, {}

    def observe(self):
        return {"tool": self.tool} | ({"top": self.render()} if HAS_CAMERA else {})

    def render(self):
        y, x = np.mgrid[0.5:-0.5:64j, -0.5:0.5:64j]
        tool, spot = (np.hypot(x - a, y - b) < 0.05 for a, b in (self.tool, (0, 0)))
        return np.dstack([tool, spot, tool]).astype(np.uint8) * 200


robots.join(Table(), TASK, SERVER, goal="Cover the green spot.", horizon=100)
