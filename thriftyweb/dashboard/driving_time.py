"""How much driving each version of a policy had learnt from, in minutes."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from thriftyweb.dashboard.tallies import Counts
from thriftyweb.training.models import PolicyVersion


@dataclass(frozen=True)
class Driving:
    minutes: float = 0.0  # By people and scripts together.
    scripted_minutes: float = 0.0


class DrivingTime:
    """Turns the supervisor steps that a version trained on into minutes of driving.

    Driving that no robot timed, as in an import, counts at `rate_hz` steps a second.
    """

    def __init__(self, task: str, episodes: Counts, rate_hz: float) -> None:
        self._task, self._rate_hz = task, rate_hz
        driven = episodes.where(episodes["is_trainable"] & (episodes["supervisor_steps"] > 0))
        self._ids, timed_s = driven["id"], driven["driven_s"]
        steps, scripted = (
            driven[name].astype(float) for name in ("supervisor_steps", "scripted_steps")
        )
        self.has_untimed = bool((timed_s == 0).any())
        step_s = np.where(timed_s, timed_s / steps, 1 / rate_hz)
        # Running totals (N + 1, 2), for people and for scripts, which drive at other paces.
        by_driver = np.vstack([(0, 0), np.column_stack([steps - scripted, scripted])])
        self._steps = by_driver.cumsum(axis=0)
        self._seconds = (by_driver * np.append(0, step_s)[:, None]).cumsum(axis=0)

    @property
    def total_minutes(self) -> float:
        return float(self._seconds[-1].sum() / 60)

    def learnt_by(self, versions: Collection[int]) -> dict[int, Driving]:
        policies = PolicyVersion.objects.filter(task=self._task, version__in=versions)
        rows = policies.values_list("version", "last_episode_id", "supervisor_steps", "data")
        return {
            version: self._driving(last_id, steps, data.get("scripted_steps"))
            for version, last_id, steps, data in rows
        }

    def _driving(self, last_episode_id: int, steps: int, scripted: int | None) -> Driving:
        """Multiply the steps that a version trained on by the mean time of a step until then.

        The version's own count stays right whatever was excluded, before it or since.
        """
        row = np.searchsorted(self._ids, last_episode_id, side="right")
        stored, seconds = self._steps[row], self._seconds[row]
        step_s = np.where(stored, seconds / np.maximum(stored, 1), 1 / self._rate_hz)
        by_script = min(steps, stored[1] if scripted is None else scripted)
        minutes = step_s * (steps - by_script, by_script) / 60
        return Driving(float(minutes.sum()), float(minutes[1]))
