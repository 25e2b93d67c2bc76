"""After a failure, a robot may ask to be shown the whole task from the same start."""

from collections.abc import Callable

from thrifty.algorithms import Algorithm
from thrifty.arrays import Floats
from thrifty.budget import Budget, BudgetMode
from thrifty.config import GateConfig
from thrifty.episode import Kind, Outcome, Reason
from thrifty.gates import Gate
from thrifty.supervisor import Situation
from thrifty.thresholds import Thresholds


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
    """Asks before the first step, and never cedes.

    If the supervisor hands the robot back, `usual` gates the rest of the episode. Without one, the
    robot goes on alone.
    """

    def __init__(self, budget: Callable[[], Budget], usual: Gate | None = None) -> None:
        super().__init__(GateConfig())
        self._budget = budget
        self._usual = usual or Gate(GateConfig())
        self._has_asked = self._was_handed_back = False

    def thresholds(self) -> Thresholds | None:
        return self._usual.thresholds()

    def intervene(self, situation: Situation) -> Reason:
        if self._was_handed_back:
            return self._usual.intervene(situation)
        # A real robot comes here again for each new look at a scene that is being set up.
        if not self._has_asked:
            self._has_asked = True
            self._budget().count_step(asked=True)
        return Reason.FAILED

    def cede(self, situation: Situation, supervisor_action: Floats) -> bool:
        return self._was_handed_back and self._usual.cede(situation, supervisor_action)

    def handed_back(self) -> None:
        self._was_handed_back = True
        self._usual.handed_back()
