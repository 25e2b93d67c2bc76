"""Means over the benchmark's runs, with their intervals."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import sqrt
from statistics import fmean, variance
from typing import Any

from benchmarks.metaworld.plan import TUNING_TASKS
from benchmarks.metaworld.records import Records
from benchmarks.metaworld.runs import FORMS, OURS, STANDARD, Run
from thrifty.metrics import Z_95, success_interval


@dataclass(frozen=True)
class Group:
    """Some of the runs. Each figure is a mean over their tasks, so that every task counts alike."""

    records: Records
    runs: tuple[Run, ...]

    @classmethod
    def of(
        cls,
        records: Records,
        method: str = OURS,
        forms: Sequence[str] = FORMS,
        variant: str = STANDARD,
        tasks: Sequence[str] = TUNING_TASKS,
    ) -> "Group":
        alike = (run for run in records if (run.method, run.variant) == (method, variant))
        return cls(records, tuple(r for r in alike if r.form in forms and r.task in tasks))

    def counterpart(self, **changes: Any) -> "Group":
        """Return the finished runs that differ from these only in the given fields."""
        changed = (replace(run, **changes) for run in self.runs)
        return replace(self, runs=tuple(run for run in changed if run in self.records))

    def total(self, name: str) -> int:
        return sum(self.records[run][name] for run in self.runs)

    def mean(self, name: str) -> float:
        return fmean(map(fmean, self._by_task(self.records[run][name] for run in self.runs)))

    def share(self, name: str = "auto_successes") -> float:
        return self.mean(name) / self.mean("auto_episodes")

    def interval(self, name: str = "auto_successes") -> tuple[float, float]:
        """Return the 95% interval from the spread over seeds, or Wilson's where that is wider."""
        low, high = success_interval(self.total(name), self.total("auto_episodes"))
        half = self._half_width(self.records[run][name] for run in self.runs)
        return max(min(low, self.share(name) - half), 0), min(max(high, self.share(name) + half), 1)

    def lead_over(self, other: "Group") -> tuple[float, float]:
        """Return how much more often these succeed than their counterparts, and the 95% margin."""
        gaps = [
            self.records[ours]["auto_successes"] - self.records[theirs]["auto_successes"]
            for ours, theirs in zip(self.runs, other.runs, strict=True)
        ]
        margin = self._half_width(gaps) or Z_95 * sqrt(variance(gaps) / len(gaps)) / self._episodes
        return self.share() - other.share(), margin

    @property
    def _episodes(self) -> float:
        return self.mean("auto_episodes")

    def _half_width(self, successes: Iterable[float]) -> float:
        """The tasks are fixed, so only the spread within each one counts. It takes two seeds."""
        tasks = self._by_task(successes)
        spread = sum(variance(each) / len(each) for each in tasks if len(each) > 1)
        return Z_95 * sqrt(spread) / len(tasks) / self._episodes

    def _by_task(self, values: Iterable[float]) -> list[list[float]]:
        tasks = defaultdict(list)
        for run, value in zip(self.runs, values, strict=True):
            tasks[run.task].append(value)
        return list(tasks.values())
