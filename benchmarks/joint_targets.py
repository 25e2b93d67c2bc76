"""Learns joint targets as moves, beside learning them as they are, on the emulated SO-101.

The policy sees the joints and where the cube and the plate are, and acts 30 times a second.
"""

import math
from typing import Any

import gymnasium
import mujoco
import numpy as np

from robots._so101_emulator.bus import Bus
from robots._so101_emulator.kinematics import JOINTS, REST, to_radians
from robots._so101_emulator.script import next_goal
from robots._so101_emulator.world import TICK_S, World
from robots.tasks.adapter import AdaptedEnv
from thrifty.arrays import Floats
from thrifty.config import get_preset
from thrifty.episode import Actor, Episode, Kind, Reason, Step
from thrifty.gates import FixedGate, Gate
from thrifty.learning.learner import learn
from thrifty.loop import Assessor, NoPolicy, run_episode
from thrifty.pilot import Pilot
from thrifty.policy import Policy
from thrifty.supervisor import Drive, Situation

RATE_HZ, HORIZON = 30, 300
DEMONSTRATIONS, TRIALS, SEEDS = 20, 20, (0, 1, 2)
PLACES = ("place",) * len(JOINTS)


class _SteeredBus(Bus):
    goal: Floats = np.array(REST)

    def goals_rad(self) -> Floats:
        return to_radians(self.goal)


class Arm(gymnasium.Env[Floats, Floats]):
    action_space = gymnasium.spaces.Box(np.array([-180] * 5 + [0]), np.array([180] * 5 + [100]))
    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (13,), np.float64)

    def __init__(self) -> None:
        self.bus = _SteeredBus()
        for servo in self.bus.servos:
            servo.write(40, b"\1")
        self.world = World(self.bus)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Floats, Any]:
        world = self.world
        mujoco.mj_resetData(world.model, world.data)
        world.data.qpos[: len(JOINTS)] = to_radians(REST)
        world._random = np.random.default_rng(seed)
        world.new_scene()
        return self._observe(), {}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        self.bus.goal = action
        for _ in range(round(1 / RATE_HZ / TICK_S)):
            self.world.tick()
        return self._observe(), 0, False, False, {"is_success": self.world.is_placed}

    def _observe(self) -> Floats:
        world = self.world
        yaw = 4 * math.radians(world.cube_yaw_deg)  # A quarter turn leaves a cube as it was.
        return np.r_[world.pose, world.cube_m, math.cos(yaw), math.sin(yaw), world.plate_m[:2]]


class Bench:
    """The arm and its scripted supervisor."""

    def __init__(self) -> None:
        self.arm = Arm()
        self.env = AdaptedEnv(self.arm, HORIZON, hold=lambda seen: seen[:6], max_step=8)

    def watch(self, situation: Situation) -> None:
        return None

    def drive(self, situation: Situation, reason: Reason) -> Drive:
        return Drive(action=self.env.range.to_unit(next_goal(self.arm.world)), actor=Actor.SCRIPT)

    def dismiss(self) -> None:
        pass

    def run(self, policy: Assessor | Pilot, gate: Gate, kind: Kind, seed: int) -> Episode:
        steps: list[Step] = []
        cap = self.env.steering.capped
        outcome = run_episode(self.env, policy, gate, self, steps.append, seed, cap)
        return Episode.from_steps(steps, kind, outcome)

    def demonstration(self, seed: int) -> Episode:
        gate = FixedGate(Reason.DEMONSTRATION)
        return self.run(NoPolicy(len(JOINTS)), gate, Kind.DEMONSTRATION, seed)

    def successes(self, policy: Assessor | Pilot, seed: int) -> int:
        seeds = range(10**6 + seed * TRIALS, 10**6 + (seed + 1) * TRIALS)
        return sum(self.run(policy, FixedGate(Reason.NONE), Kind.ROLLOUT, s).success for s in seeds)


def train(episodes: list[Episode], kinds: tuple[str, ...], seed: int, **more: Any) -> Policy:
    settings = {"features": None, "pose": None, "previous": None, "config": get_preset("default")}
    return learn(
        episodes, collect_rollouts=lambda *_: [], seed=seed, action_kinds=kinds, **settings | more
    )


def main() -> None:
    bench = Bench()
    for seed in SEEDS:
        shown = [bench.demonstration(seed * DEMONSTRATIONS + n) for n in range(DEMONSTRATIONS)]
        for label, kinds in {"as they are": (), "as moves": PLACES}.items():
            successes = bench.successes(train(shown, kinds, seed), seed)
            print(f"Seed {seed}, {label}: {successes} of {TRIALS}", flush=True)


if __name__ == "__main__":
    main()
