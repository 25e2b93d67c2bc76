"""The task `depth_hill`, whose episodes are so large that they are uploaded in three parts."""

from dataclasses import replace

import gymnasium
import numpy as np
from hill_task import HILL, make_env

STEPS = 50
NOISE = np.random.default_rng(0).integers(2**16, size=(420, 420), dtype=np.uint16)


class WithDepth(gymnasium.ObservationWrapper):
    def __init__(self):
        super().__init__(make_env())
        depth = gymnasium.spaces.Box(0, 2**16 - 1, NOISE.shape, NOISE.dtype)
        self.observation_space = gymnasium.spaces.Dict(car=self.env.observation_space, depth=depth)

    def observation(self, car):
        return {"car": car, "depth": NOISE}

    def reset(self, **options):
        self.steps = 0
        return super().reset(**options)

    def step(self, action):
        observation, reward, *_ = super().step(action)
        self.steps += 1
        return observation, reward, self.steps == STEPS, False, {"is_success": self.steps == STEPS}


DEPTH_HILL = replace(HILL, make_env=WithDepth, features=None)
