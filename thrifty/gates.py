"""Gates decide when the robot asks for help, and when it takes control again."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from thrifty.arrays import Floats
from thrifty.budget import Budget
from thrifty.config import GateConfig
from thrifty.episode import Reason
from thrifty.networks import Assessment
from thrifty.thresholds import Calibration, Thresholds


class Gate(Protocol):
    """Serves one episode."""

    def thresholds(self) -> Thresholds | None: ...

    def intervene(self, assessment: Assessment) -> Reason:
        """On each step that the robot controls: why it must ask, or NONE."""

    def cede(self, assessment: Assessment, supervisor_action: Floats) -> bool:
        """On each step that the supervisor drove: whether control returns."""

    def handed_back(self) -> None:
        """The supervisor returned control without waiting for `cede`."""


class ThriftyGate:
    """The paper's Intervene and Cede. `budget` is read at every step, so α may change."""

    def __init__(
        self, calibration: Calibration, budget: Callable[[], Budget], config: GateConfig
    ) -> None:
        self._calibration = calibration
        self._budget = budget
        self._config = config
        self._agreements = 0
        self._trusted_steps = 0
        self._counted: Assessment | None = None

    def thresholds(self) -> Thresholds:
        return self._calibration.thresholds(self._budget(), self._config.cede_risk_quantile)

    def intervene(self, assessment: Assessment) -> Reason:
        self._agreements = 0
        reason = self._reason(assessment)
        # After a hand-back with no action, the loop comes here again for the same step.
        if assessment is not self._counted:
            self._budget().count_step(asked=reason is not Reason.NONE)
            self._counted = assessment
        return reason

    def _reason(self, assessment: Assessment) -> Reason:
        if assessment.is_broken:
            return Reason.BROKEN  # No evidence that the robot is safe, whatever α is.
        if self._trusted_steps:
            self._trusted_steps -= 1
            return Reason.NONE
        thresholds = self.thresholds()
        # Novelty first: the critic means little on states unlike those it was trained on.
        if assessment.novelty > thresholds.ask_novelty:
            return Reason.NOVEL
        if assessment.risk > thresholds.ask_risk:
            return Reason.RISKY
        return Reason.NONE

    def cede(self, assessment: Assessment, supervisor_action: Floats) -> bool:
        thresholds = self.thresholds()
        agrees = (
            not assessment.is_broken
            and discrepancy(assessment.action, supervisor_action) < thresholds.cede_discrepancy
            and assessment.risk < thresholds.cede_risk
        )
        self._agreements = self._agreements + 1 if agrees else 0
        return self._agreements >= self._config.cede_streak

    def handed_back(self) -> None:
        self._trusted_steps = self._config.hand_back_steps


class FixedGate:
    """Gives one answer throughout: NONE for a rollout, DEMONSTRATION for a demonstration."""

    def __init__(self, reason: Reason) -> None:
        self._reason = reason

    def thresholds(self) -> None:
        return None

    def intervene(self, assessment: Assessment) -> Reason:
        return self._reason

    def cede(self, assessment: Assessment, supervisor_action: Floats) -> bool:
        return False

    def handed_back(self) -> None:
        pass


def discrepancy(robot_actions: Floats, supervisor_actions: Floats) -> Floats:
    """The squared distance between actions (..., A)."""
    return np.asarray(np.square(robot_actions - supervisor_actions).sum(axis=-1))
