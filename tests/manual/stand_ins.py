"""The robot and the model that the manual's examples expect a reader to have."""

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict


class Arm(gymnasium.Env):
    action_space = Box(-90, 90, (3,), np.float32)
    observation_space = Dict(
        joints=action_space,
        range_finder=Box(0, 5, (32, 32), np.float32),
        debug=Box(0, 1, (2,), np.float32),
    )

    def reset(self, **_):
        return self.step(np.zeros(3))[0], {}

    def step(self, action):
        seen = {"joints": action, "range_finder": np.ones((32, 32)), "debug": np.zeros(2)}
        return {name: np.float32(value) for name, value in seen.items()}, 0.0, False, False, {}


class MyRobot(gymnasium.Env):
    action_space = Box(-1, 1, (2,), np.float32)
    observation_space = Box(-2, 2, (3,), np.float32)

    def reset(self, **_):
        return np.zeros(3, np.float32), {}

    def step(self, action):
        return np.float32([*action, 0]), 0.0, False, False, {}

    def render(self):
        return np.full((48, 64, 3), 128, np.uint8)


class Model:
    def predict(self, observation):
        return np.full(2, 0.5)

    def reset(self):
        pass


env = my_env = MyRobot()
model = my_model = Model()
