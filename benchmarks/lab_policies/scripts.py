"""Meta-World's scripts as a lab's policies, whole or with a blind spot.

`python:benchmarks.lab_policies.scripts:blind_pick_place` names one, and `whole_pick_place` the
script that it was made from.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robots.tasks.loading import load_task
from robots.tasks.spec import Task
from thrifty.arrays import Floats

BLIND_SHARE = 0.4  # Of the starts.
MISJUDGED_BY_M = np.array([0.05, 0.05, 0.0])
_SAMPLED_STARTS = 30


@dataclass
class Script:
    """With a blind spot, it misjudges where the object is if it first sees it far to one side."""

    task_name: str
    is_blind: bool
    _is_hidden: bool | None = None

    @property
    def checkpoint(self) -> str:
        return f"{'blind' if self.is_blind else 'whole'}_{self.task_name}"

    def __call__(self, observation: Mapping[str, Floats]) -> Any:
        place = observation["object_pos"]
        if self._is_hidden is None:
            self._is_hidden = self.is_blind and bool(place[0] > self._edge)
        seen = {**observation, "object_pos": place + self._is_hidden * MISJUDGED_BY_M}
        return self._task.scripted_action(np.concatenate(list(seen.values())))

    def reset(self) -> None:
        self._is_hidden = None

    @cached_property
    def _task(self) -> Task:
        return load_task(f"metaworld_{self.task_name}")

    @cached_property
    def _edge(self) -> float:
        env = self._task.simulator()
        starts = [env.reset(seed=seed)[1]["raw"]["object_pos"] for seed in range(_SAMPLED_STARTS)]
        env.close()
        return float(np.quantile(np.array(starts)[:, 0], 1 - BLIND_SHARE))


def __getattr__(name: str) -> Script:
    kind, _, task = name.partition("_")
    if kind not in ("blind", "whole"):
        raise AttributeError(name)
    return Script(task, kind == "blind")
