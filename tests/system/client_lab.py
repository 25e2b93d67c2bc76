"""A lab's module for the light client. It imports nothing that the client does not bring."""

from pathlib import Path

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict


def note(call):
    with Path("calls").open("a") as file:
        print(call, file=file)


class Arm(gymnasium.Env):
    action_space = Box(-90, 90, (2,), np.float32)
    observation_space = Dict(
        {
            "joints": action_space,
            "top": Box(0, 255, (144, 192, 3), np.uint8),
            "depth": Box(0, 2000, (48, 64), np.uint16),
        }
    )

    def reset(self, **_):
        note("reset")
        self.joints = np.zeros(2, np.float32)
        return self.observe(), {}

    def step(self, action):
        note("step")
        self.joints = action
        return self.observe(), 0.0, False, False, {}

    def close(self):
        note("close")

    def observe(self):
        top = np.zeros((144, 192, 3), np.uint8)
        top[:72] = (200, 40, 40)
        depth = np.arange(48 * 64, dtype=np.uint16).reshape(48, 64) // 2
        return {"joints": self.joints, "top": top, "depth": depth}


def stay(observation):
    return observation["joints"]


def act(observation):
    note("policy")
    return np.clip(observation["joints"] + [[1, 0], [2, 0]], -90, 90)
