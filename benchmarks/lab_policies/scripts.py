"""Meta-World's scripts as a lab's policies: whole, with a flaw, or with habits of their own.

`python:benchmarks.lab_policies.scripts:blind_pick_place` names one. `KINDS` has the other prefixes.
"""

import zlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np

from robots.tasks.loading import load_task
from robots.tasks.spec import Task
from thrifty.arrays import Floats

Observation: TypeAlias = Mapping[str, Floats]

BLIND_SHARE = 0.4  # Of the starts.
MISJUDGED_BY_M = np.array([0.05, 0.05, 0.0])
_SAMPLED_STARTS = 30

SPEED, HIGHER_BY_M, NOISE, CHUNK_STEPS = 0.8, 0.04, 0.1, 3
_APPROACHING_BEYOND_M = 0.06  # From the object, on the level.

DRIFT_SD_M = 0.012


class Script:
    """The task's script as it is, which is also the supervisor."""

    kind: ClassVar[str] = "whole"

    def __init__(self, task_name: str) -> None:
        self._task_name, self.checkpoint = task_name, f"{self.kind}_{task_name}"

    def __call__(self, observation: Observation) -> Any:
        return self._task.scripted_action(np.concatenate(list(observation.values())))

    @cached_property
    def _task(self) -> Task:
        return load_task(f"metaworld_{self._task_name}")


class Blind(Script):
    """It misjudges where the object is, if it first sees it far to one side."""

    kind = "blind"
    _is_hidden: bool | None = None

    def __call__(self, observation: Observation) -> Any:
        place = observation["object_pos"]
        if self._is_hidden is None:
            self._is_hidden = bool(place[0] > self._edge)
        seen = {**observation, "object_pos": place + self._is_hidden * MISJUDGED_BY_M}
        return super().__call__(seen)

    def reset(self) -> None:
        self._is_hidden = None

    @cached_property
    def _edge(self) -> float:
        env = self._task.simulator()
        starts = [env.reset(seed=seed)[1]["raw"]["object_pos"] for seed in range(_SAMPLED_STARTS)]
        env.close()
        return float(np.quantile(np.array(starts)[:, 0], 1 - BLIND_SHARE))


class Unlike(Script):
    """It does the task, but more slowly, from higher up, with noise, and in chunks."""

    kind = "unlike"

    def __call__(self, observation: Observation) -> Any:
        hand = observation["hand_pos"]
        if np.linalg.norm((hand - observation["object_pos"])[:2]) > _APPROACHING_BEYOND_M:
            hand = hand - (0, 0, HIGHER_BY_M)
        chunk = np.tile(super().__call__({**observation, "hand_pos": hand}), (CHUNK_STEPS, 1))
        noise = _chance(observation).normal(0, NOISE, (CHUNK_STEPS, 3))
        chunk[:, :3] = SPEED * chunk[:, :3] + noise
        return chunk


class Drifting(Script):
    """After each reset it misjudges where its hand is, by an amount that no state foretells."""

    kind = "drifting"
    _error: Floats | None = None

    def __call__(self, observation: Observation) -> Any:
        if self._error is None:
            self._error = _chance(observation).normal(0, DRIFT_SD_M, 3)
        return super().__call__({**observation, "hand_pos": observation["hand_pos"] + self._error})

    def reset(self) -> None:
        self._error = None


KINDS = {script.kind: script for script in (Script, Blind, Unlike, Drifting)}


def _chance(observation: Observation) -> np.random.Generator:
    """Seed it by the observation, so that a policy does the same whenever it meets one start."""
    return np.random.default_rng(zlib.crc32(np.concatenate(list(observation.values())).tobytes()))


def __getattr__(name: str) -> Script:
    kind, _, task = name.partition("_")
    if kind not in KINDS:
        raise AttributeError(name)
    return KINDS[kind](task)
