"""The processor time that the gate and the correction add to a step of a lab's own policy."""

import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import median
from time import process_time
from typing import Any

import numpy as np

from robots.sight import NoWeightsError, Sight
from thrifty.acting import Percept
from thrifty.arrays import Floats, Observations
from thrifty.budget import Budget, BudgetMode
from thrifty.config import EMBEDDING_PRESETS, Config, get_preset
from thrifty.episode import Actor, Episode, Kind, Outcome, Reason, Step
from thrifty.gates import FixedGate, Gate, ThriftyGate
from thrifty.learning.learner import learn
from thrifty.loop import run_episode
from thrifty.parts import Part, Readings, join_row
from thrifty.pilot import LabPilot
from thrifty.policy import Policy, dump_policy, load_policy
from thrifty.supervisor import Drive, Situation
from thrifty.view import ENCODERS, View

# Those of a Meta-World task with two objects.
_SIZES = {"hand_pos": 3, "gripper": 1, "goal_pos": 3, "a_pos": 3, "a_quat": 4}
_SIZES |= {"b_pos": 3, "b_quat": 4}
NUMBERS = tuple(Part(name=name, shape=(size,)) for name, size in _SIZES.items())
CAMERAS = tuple(
    Part(name=name, kind="colour", shape=(480, 640, 3), dtype="uint8") for name in ("top", "wrist")
)
ACTION_SIZE = 4
EPISODE_STEPS = 10
NUMBERS_EPISODES, CAMERA_EPISODES = 100, 6
_IMPORTS = 5
_IMPORT = "from time import process_time as t; a = t(); from robots import join; print(t() - a)"


class _InstantPolicy:
    checkpoint = "instant"

    def __call__(self, percept: Percept) -> Floats:
        return np.zeros(ACTION_SIZE)

    def reset(self) -> None:
        pass


class _Rig:
    """An environment and a supervisor that take no time, so that only the loop is timed."""

    def __init__(self, parts: Sequence[Part]) -> None:
        rng = np.random.default_rng(0)
        self._scenes = [
            {
                part.name: rng.integers(256, size=part.shape, dtype=np.uint8)
                if part.is_picture
                else rng.random(part.shape)
                for part in parts
            }
            for _ in range(EPISODE_STEPS + 1)
        ]
        self._rows = [join_row(parts, scene) for scene in self._scenes]
        self._times: list[float] = []

    def reset(self, *, seed: int | None = None) -> tuple[Observations, dict[str, Any]]:
        return self._rows[0], {"readings": self._scenes[0]}

    def step(self, action: Floats) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        self._times.append(process_time())
        step = len(self._times) - 1
        info = {"readings": self._scenes[step], "is_success": step == EPISODE_STEPS}
        return self._rows[step], 0, False, False, info

    def watch(self, situation: Situation) -> None:
        pass

    def drive(self, situation: Situation, reason: Reason) -> Drive:
        return Drive(action=np.full(ACTION_SIZE, 0.5), actor=Actor.SCRIPT)

    def dismiss(self) -> None:
        pass

    def play(
        self, policy: Policy | None, gate: Gate, see: Callable[[Readings], Observations] | None
    ) -> tuple[list[Step], Floats]:
        """Return an episode's steps, and the milliseconds that each took."""
        steps: list[Step] = []
        pilot, self._times = LabPilot(_InstantPolicy(), ACTION_SIZE, policy), [process_time()]
        run_episode(self, pilot, gate, self, steps.append, None, None, _readings, see)
        return steps, 1e3 * np.diff(self._times)


def _readings(observation: Observations, info: dict[str, Any]) -> Readings:
    return dict(info["readings"])


def run() -> dict[str, float | str]:
    figures: dict[str, float | str] = dict(time_steps("numbers", None, NUMBERS_EPISODES))
    for encoder in ENCODERS:
        view = View(parts=NUMBERS + CAMERAS, encoder=encoder)
        try:
            figures |= time_steps(encoder, Sight(view, view.parts), CAMERA_EPISODES)
        except NoWeightsError as error:
            figures[encoder] = str(error)
    seconds = (subprocess.check_output([sys.executable, "-c", _IMPORT]) for _ in range(_IMPORTS))
    return figures | {"import_s": median(map(float, seconds))}


def time_steps(name: str, sight: Sight | None, episodes: int) -> dict[str, float]:
    """Play episodes with no gate, with the gate, and with its correction too, in turn."""
    view = sight.view if sight else None
    config = get_preset("default", bool(view and view.images))
    config = EMBEDDING_PRESETS["default"] if view and view.pretrained else config
    rig = _Rig(view.parts if view else NUMBERS)
    policy = _full_sized_policy(rig, sight, config)
    sides = {"bare": None, "gate": replace(policy, correction=None), "both": policy}
    budget = Budget(0, BudgetMode.CEILING)  # Every state is scored, but none brings a request.
    times: dict[str, list[float]] = {side: [] for side in sides}
    for _ in range(episodes):
        for side, scorer in sides.items():
            gate = ThriftyGate(policy.calibration, lambda: budget, config.gate)
            see = sight.see if sight and scorer else None
            times[side].extend(rig.play(scorer, gate if scorer else Gate(config.gate), see)[1])
    return {
        f"{name}_{side}_{label}": float(np.percentile(each, percentile))
        for side, each in times.items()
        for label, percentile in (("ms", 50), ("p95_ms", 95))
    }


def _full_sized_policy(rig: _Rig, sight: Sight | None, config: Config) -> Policy:
    """Its networks are barely trained, which changes no step's time, and its memory is full."""
    steps, _ = rig.play(None, FixedGate(Reason.TAKEOVER), None)
    plain = [replace(step, readings=None, next_readings=None) for step in steps]
    helped = Episode.from_steps(plain, Kind.ONLINE, Outcome.SUCCESS)
    if sight:
        seen = np.stack([sight.see(step.readings or {}) for step in steps])
        helped = replace(helped, observations=seen, final_observation=None)
    brief = replace(
        config,
        ensemble=replace(config.ensemble, first_steps=1),
        relational=config.relational and replace(config.relational, first_steps=1),
        correction=replace(config.correction, first_steps=1),
        classifier=None,
    )
    policy = learn(
        [helped],
        features=None,
        pose=None,
        config=brief,
        previous=None,
        collect_rollouts=lambda *_: [],
        seed=0,
        view=sight.view if sight else None,
        parts=NUMBERS,
        checkpoint=_InstantPolicy.checkpoint,
    )
    assert policy.correction and policy.successes and config.practice
    memory, rows = policy.successes, np.arange(config.practice.remembered_steps) % EPISODE_STEPS
    memory = replace(memory, keys=memory.keys[rows], progress=memory.progress[rows])
    costliest = replace(policy.correction, tolerance=None, takes_over=False)  # It judges each step.
    return load_policy(dump_policy(replace(policy, successes=memory, correction=costliest)), None)
