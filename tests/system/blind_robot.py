"""A lab's script that joins with its own chunked policy, which has a blind spot.

Usage: python blind_robot.py SERVER FOLDER. The file `far` in FOLDER puts the block in the blind
spot, and the file `broken` breaks the policy.
"""

import sys
from pathlib import Path

import gymnasium
import numpy as np

import robots
from tests.algorithm.tabletop import BLOCK, GOAL, HAND, SIZES, Tabletop

TASK = "dataset:tabletop"
FAULT = "No <b>GPU</b> is left."


class Table(gymnasium.Env):
    observation_space = gymnasium.spaces.Dict(
        [(name, gymnasium.spaces.Box(-9, 9, (size,), np.float64)) for name, size in SIZES.items()]
    )
    action_space = gymnasium.spaces.Box(-1, 1, (4,))

    def __init__(self, folder):
        self.folder, self.top = folder, Tabletop(horizon=150)

    def reset(self, *, seed=None, options=None):
        self.top.reset(seed=seed)
        self.top.block[0] = 0.58 if (self.folder / "far").exists() else 0.45
        return self.observe(), {}

    def step(self, action):
        _, *rest = self.top.step(action)
        return self.observe(), *rest

    def observe(self):
        edges = np.cumsum(list(SIZES.values()))[:-1]
        return dict(zip(SIZES, np.split(self.top.row(), edges), strict=True))

    def render(self):
        return np.full((120, 160, 3), 60, np.uint8)


def skilled(row, misjudged=0.0):
    offset = row[BLOCK] + (misjudged, 0, 0.02) - row[HAND]
    is_near = np.linalg.norm(offset) < 0.015 and not misjudged
    offset = row[GOAL] - row[BLOCK] if is_near and row[3] > 0 else offset
    return np.append(np.clip(20 * offset, -1, 1), 1 if is_near else -1)


def act(observation):
    if Path(sys.argv[2], "broken").exists():
        raise RuntimeError(FAULT)
    row = np.concatenate([observation[name] for name in SIZES])
    is_blind = row[BLOCK][0] > 0.52 and row[BLOCK][2] < 0.81
    return [skilled(row, 0.08 * is_blind)] * 2


if __name__ == "__main__":
    robots.join(Table(Path(sys.argv[2])), TASK, sys.argv[1], horizon=150, rate_hz=100, policy=act)
