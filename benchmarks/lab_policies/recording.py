"""Carries out a run, and keeps what is needed to replay its unhelped episodes through a gate."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.lab_policies.runs import Run
from thrifty.episode import Episode
from thrifty.learning.progress import no_progress
from thrifty.policy import Policy
from worker.experiment.run import Experiment


@dataclass(frozen=True, kw_only=True)
class Recording:
    trials: list[Episode]  # The uncorrected policy alone. Nothing has been trained on them.
    successes: list[Episode]  # The demonstrations and watched successes that `first` remembers.
    first: Policy
    last: Policy  # After all the help.


def record(run: Run, spec: str) -> Recording:
    with TemporaryDirectory() as folder:
        return _Recorder(run.settings(spec), [], Path(folder), no_progress).record()


class _Recorder(Experiment):
    """It stops before the last policy is evaluated, which replaying does not need."""

    def record(self) -> Recording:
        first = self._first_policy()
        successes = [episode for episode in self._state.episodes if episode.success]
        last = self._train(first)
        assert self._lab
        self._lab.close()
        return Recording(trials=self._trials, successes=successes, first=first, last=last)

    def _unaided(self, *arguments: Any, **named: Any) -> list[Episode]:
        self._trials = super()._unaided(*arguments, **named)
        return self._trials
