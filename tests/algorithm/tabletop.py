"""A hand that carries a block to a goal, with no physics, so that steps are cheap."""

import numpy as np

from thrifty.episode import Actor, Episode, Kind, Reason
from thrifty.gates import FixedGate
from thrifty.loop import NoPolicy, run_episode
from thrifty.parts import Part
from thrifty.supervisor import Drive

SIZES = {"hand_pos": 3, "gripper": 1, "block_pos": 3, "block_quat": 4, "goal_pos": 3}
PARTS = tuple(Part(name=name, shape=(size,)) for name, size in SIZES.items())
HAND, BLOCK, GOAL = slice(0, 3), slice(4, 7), slice(11, 14)
STEP_M = 0.015


class Tabletop:
    """The block is held by a handle, which lies `handle` from it and turns with it."""

    def __init__(self, handle=(0, 0, 0.02), goal_y=(0.2, 0.3), turn=0.0, horizon=80):
        self.handle, self.goal_y, self.turn, self.horizon = np.array(handle), goal_y, turn, horizon

    def reset(self, *, seed=None):
        rng = np.random.default_rng(seed)
        self.hand, self.grip, self.steps = np.array([0.5, 0.0, 1.0]), -1.0, 0
        self.block = np.array([rng.uniform(0.4, 0.6), rng.uniform(0.05, 0.1), 0.8])
        self.goal = np.array(
            [rng.uniform(0.4, 0.6), self.block[1] + rng.uniform(*self.goal_y), 0.9]
        )
        self.yaw = rng.uniform(-self.turn, self.turn)
        return self.row(), {}

    def row(self):
        quaternion = 0, 0, np.sin(self.yaw / 2), np.cos(self.yaw / 2)
        return np.concatenate([self.hand, [self.grip], self.block, quaternion, self.goal])

    def to_handle(self):
        cos, sin = np.cos(self.yaw), np.sin(self.yaw)
        turned = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ self.handle
        return self.block + turned - self.hand

    def is_held(self):
        return self.grip > 0 and np.linalg.norm(self.to_handle()) < 0.015

    def step(self, action):
        move = STEP_M * action[:3]
        self.block = self.block + move * self.is_held()
        self.hand, self.steps = self.hand + move, self.steps + 1
        self.grip = np.clip(self.grip + 0.5 * action[3], -1, 1)
        is_success = np.linalg.norm(self.block - self.goal) < 0.02
        return self.row(), 0, is_success, self.steps >= self.horizon, {"is_success": is_success}

    def watch(self, situation):
        return None

    def drive(self, situation, reason):
        offset = self.goal - self.block if self.is_held() else self.to_handle()
        grip = 1 if np.linalg.norm(self.to_handle()) < 0.015 else -1
        return Drive(action=np.append(np.clip(30 * offset, -1, 1), grip), actor=Actor.SCRIPT)

    def dismiss(self):
        pass

    def play(self, policy, gate, seed, kind=Kind.ONLINE):
        steps = []
        outcome = run_episode(self, policy, gate, self, steps.append, seed)
        return Episode.from_steps(steps, kind, outcome)

    def demonstrations(self, count):
        gate = FixedGate(Reason.DEMONSTRATION)
        return [self.play(NoPolicy(4), gate, seed, Kind.DEMONSTRATION) for seed in range(count)]

    def successes(self, policy, count=20):
        gate = FixedGate(Reason.NONE)
        return sum(self.play(policy, gate, 1000 + seed).success for seed in range(count))
