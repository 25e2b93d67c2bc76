"""An experiment that keeps its unhelped episodes, so that they can be compared and replayed."""

from typing import Any

from thrifty.arrays import Bools
from thrifty.episode import Episode
from thrifty.learning._rescues import corrected_steps
from thrifty.policy import Policy
from worker.experiment.run import Experiment, _Phase


class Recording(Experiment):
    """The attributes are set by a `run` that starts from an empty folder."""

    first: Policy
    last: Policy  # It has learnt from all the help.
    successes: list[Episode]  # `first` remembers these demonstrations and watched successes.
    trials: list[Episode]  # The uncorrected policy worked alone. Nothing is trained on these.
    corrected: list[Bools]  # The steps on which `last` corrected it, from the same starts.

    def run(self) -> dict[str, Any]:
        """Also count the starts on which the correction acted although the policy succeeds."""
        result = super().run()
        self.corrected = list(map(corrected_steps, self._latest))
        pairs = zip(self.trials, self.corrected, strict=True)
        needless = sum(trial.success and bool(steps.any()) for trial, steps in pairs)
        return result | {"corrected_successes": needless}

    def _first_policy(self) -> Policy:
        self.first = super()._first_policy()
        self.successes = [episode for episode in self._state.episodes if episode.success]
        self.trials = self._latest
        return self.first

    def _unaided(self, stage: str, policy: Policy, phase: _Phase, count: int) -> list[Episode]:
        self.last, self._latest = policy, super()._unaided(stage, policy, phase, count)
        return self._latest
