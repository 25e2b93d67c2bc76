"""A lab's robot with two cameras, depth and named joints, whose cameras reuse their buffers."""

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict

JOINTS = ["shoulder", "elbow"]


class Rig(gymnasium.Env):
    action_space = Box(np.float32([-0.1, -0.2]), np.float32([0.1, 0.2]))

    def __init__(self, front=(150, 200), wrist=(24, 32), depth=(20, 30)):
        self.observation_space = Dict(
            depth=Box(0, 65535, (*depth, 1), np.uint16),
            front=Box(0, 255, (*front, 3), np.uint8),
            joints=Box(-9, 9, (2,)),
            wrist=Box(-1, 1, (3, *wrist)),
        )
        self.buffers = {k: np.zeros(s.shape, s.dtype) for k, s in self.observation_space.items()}
        self.spoil, self.sent, self.seen = lambda observation: observation, [], []

    def reset(self, **_):
        self.buffers["joints"][:] = 0
        return self._observe(), {"sentence": "Pick up the red cube."}

    def step(self, action):
        self.sent.append(action)
        self.buffers["joints"] += action
        return self._observe(), 0, False, False, {}

    def _observe(self):
        rng, buffers = np.random.default_rng(len(self.seen)), self.buffers
        buffers["depth"][:] = rng.integers(300, 4000, buffers["depth"].shape)
        buffers["front"][:] = 20 * len(self.seen) % 256
        buffers["wrist"][:] = rng.integers(0, 256, buffers["wrist"].shape) / 127.5 - 1
        self.seen.append({name: buffer.copy() for name, buffer in buffers.items()})
        return self.spoil(dict(buffers))
