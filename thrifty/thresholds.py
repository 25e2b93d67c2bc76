"""Computes the thresholds for asking and for ceding, from the budget α and a policy's scores."""

import math
from dataclasses import dataclass

import numpy as np

from thrifty._successes import FAR_RISK, risk_at
from thrifty.arrays import Floats
from thrifty.budget import Budget, BudgetMode


@dataclass(frozen=True, kw_only=True)
class Thresholds:
    """The robot asks above an `ask_` threshold, and takes over again below both `cede_` ones."""

    alpha: float  # They were computed for this budget.
    ask_novelty: float  # This is δ_h in the paper.
    ask_risk: float  # This is β_h.
    cede_discrepancy: float  # This is δ_r.
    cede_risk: float  # This is β_r. It is never above `ask_risk`, so control does not flicker.


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """Holds the distributions of a policy's scores, so that a new α needs no training."""

    novelty: Floats  # (N,). These are the scores of states that the robot visited, ascending.
    risk: Floats  # (N,). These are ascending too.
    discrepancy: float  # This is the mean squared distance from the supervisor's actions.
    stall_steps: int = 0  # This many steps with no progress are unusual. 0 if it cannot tell.

    def is_ceiling(self, budget: Budget) -> bool:
        """Return whether α is only an upper limit, which needs a memory of successes."""
        return budget.mode is BudgetMode.CEILING and self.stall_steps > 0 and budget.alpha < 1

    def thresholds(
        self,
        budget: Budget,
        cede_risk_quantile: float = 0.5,
        uses_novelty: bool = True,
        uses_risk: bool = True,
        patience: int = 1,
    ) -> Thresholds:
        """Return the thresholds that keep the robot's requests within the budget."""
        if self.is_ceiling(budget):
            return Thresholds(
                alpha=budget.alpha,
                ask_novelty=math.inf,
                ask_risk=risk_at(patience) if uses_risk and budget.can_ask else math.inf,
                cede_discrepancy=self.discrepancy,
                cede_risk=FAR_RISK if uses_risk else math.inf,
            )
        ask_risk = _ask_above(self.risk, budget.tail * uses_risk)
        cede_risk = _ask_above(self.risk, (1 - cede_risk_quantile) * uses_risk)
        return Thresholds(
            alpha=budget.alpha,
            ask_novelty=_ask_above(self.novelty, budget.tail * uses_novelty),
            ask_risk=ask_risk,
            cede_discrepancy=self.discrepancy if budget.alpha < 1 else 0.0,
            cede_risk=min(cede_risk, ask_risk),
        )


def _ask_above(scores: Floats, tail: float) -> float:
    if tail == 0:
        return math.inf
    if tail == 1:
        return -math.inf
    return _quantile(scores, 1 - tail)


def _quantile(ascending: Floats, level: float) -> float:
    position = level * (len(ascending) - 1)
    below = int(position)
    pair = ascending[below : below + 2]
    return float(np.interp(position - below, (0, 1), (pair[0], pair[-1])))
