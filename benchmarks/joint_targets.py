"""Learns joint targets as moves, beside learning them as they are, on the emulated SO-101.

The policy sees the joints and where the cube and the plate are, and acts 30 times a second. It is
scored on its own, and as the correction of a script with a blind spot.
"""

import math
from itertools import count, product
from typing import Any

import gymnasium
import mujoco
import numpy as np

from robots._so101_emulator.bus import Bus
from robots._so101_emulator.kinematics import JOINTS, REST, pan_towards, to_radians
from robots._so101_emulator.script import next_goal
from robots._so101_emulator.world import TICK_S, World
from robots.tasks.adapter import AdaptedEnv
from thrifty.acting import Percept
from thrifty.arrays import Floats
from thrifty.budget import Budget, BudgetMode
from thrifty.config import GateConfig, get_preset
from thrifty.episode import Actor, Episode, Kind, Reason, Step
from thrifty.gates import FixedGate, Gate, ThriftyGate
from thrifty.learning.learner import learn
from thrifty.loop import Assessor, NoPolicy, run_episode
from thrifty.pilot import LabPilot, Pilot
from thrifty.policy import Policy
from thrifty.supervisor import Drive, Situation

RATE_HZ, HORIZON = 30, 300
DEMONSTRATIONS, HELPED_EPISODES, TRIALS, SEEDS = 10, 16, 20, (0, 1)
BLIND_PLATE_DEG, BLIND_CUBE_DEG = 30, 15  # It stops turning here, if the plate is that far round.
GATE = GateConfig(cede_streak=RATE_HZ)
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
        turn = math.cos(yaw), math.sin(yaw)
        return np.concatenate([world.pose, world.cube_m, turn, world.plate_m[:2]])


class Bench:
    """The arm, its scripted supervisor, and as a lab's policy, that script with a blind spot."""

    checkpoint = "blind"

    def __init__(self) -> None:
        self.arm = Arm()
        self.env = AdaptedEnv(self.arm, HORIZON, hold=lambda seen: seen[:6], max_step=8)

    def __call__(self, percept: Percept) -> Floats:
        world = self.arm.world
        goal = next_goal(world)
        plate, cube = pan_towards(world.plate_m), pan_towards(world.cube_m)
        if (
            world.is_held
            and abs(plate) > BLIND_PLATE_DEG
            and np.sign(plate) * cube > BLIND_CUBE_DEG
        ):
            goal[0] = world.pose[0]
        return self.env.range.to_unit(goal)

    def reset(self) -> None:
        pass

    def pilot(self, policy: Policy | None) -> LabPilot:
        return LabPilot(self, len(JOINTS), policy, self.env.steering.capped)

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


def train(episodes: list[Episode], kinds: tuple[str, ...], seed: int) -> Policy:
    return learn(
        episodes,
        features=None,
        pose=None,
        config=get_preset("default"),
        previous=None,
        collect_rollouts=lambda *_: [],
        seed=seed,
        checkpoint=Bench.checkpoint,
        action_kinds=kinds,
    )


def measure(bench: Bench, kinds: tuple[str, ...], seed: int) -> dict[str, float]:
    starts = count(1000 * seed)
    unseen = bench.demonstration(next(starts))
    episodes = [bench.demonstration(next(starts)) for _ in range(DEMONSTRATIONS)]
    first, budget = train(episodes, kinds, seed), Budget(0.01, BudgetMode.CEILING)
    for _ in range(HELPED_EPISODES):
        gate = ThriftyGate(first.calibration, lambda: budget, GATE)
        episodes.append(bench.run(bench.pilot(first), gate, Kind.ONLINE, next(starts)))
    last = train(episodes, kinds, seed)
    actions, _ = last.ensemble.act(last.ensemble.encoder(unseen.observations))
    return {
        "error_deg": round(180 * float(np.abs(actions - unseen.actions)[:, :5].mean()), 2),
        "ours_alone": bench.successes(last, seed),
        "blind_alone": bench.successes(bench.pilot(None), seed),
        "blind_corrected": bench.successes(bench.pilot(last), seed),
    }


def main() -> None:
    bench = Bench()
    for seed, (label, kinds) in product(SEEDS, {"moves": PLACES, "targets": ()}.items()):
        print(f"Seed {seed}, learning {label}:", measure(bench, kinds, seed), flush=True)


if __name__ == "__main__":
    main()
