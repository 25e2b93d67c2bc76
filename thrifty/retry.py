"""After a failure, a robot may ask to be shown the whole task from the same start."""

from collections.abc import Callable

from thrifty.algorithms import Algorithm
from thrifty.budget import Budget, BudgetMode
from thrifty.config import GateConfig
from thrifty.episode import Kind, Outcome, Reason
from thrifty.gates import Gate
from thrifty.supervisor import Situation


def is_retry_due(
    algorithm: Algorithm, budget: Budget, kind: Kind, outcome: Outcome, was_retry: bool
) -> bool:
    """Return whether the episode that has just ended calls for a demonstration from its start.

    Nothing is learnt from a deployed robot, and a start that beat the supervisor is left alone.
    """
    has_failed = kind is Kind.ONLINE and outcome in (Outcome.FAILURE, Outcome.TIMEOUT)
    may_ask = algorithm.uses_alpha and budget.mode is BudgetMode.CEILING and budget.can_ask
    return has_failed and may_ask and not was_retry


class RetryGate(Gate):
    """Asks before the first step, and never cedes. If it is handed back, it goes on alone."""

    def __init__(self, budget: Callable[[], Budget]) -> None:
        super().__init__(GateConfig())
        self._budget = budget
        self._has_asked = False

    def _reason(self, situation: Situation) -> Reason:
        if self._has_asked:
            return Reason.NONE
        self._has_asked = True
        self._budget().count_step(asked=True)
        return Reason.FAILED
