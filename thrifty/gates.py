"""Gates decide when the robot asks for help, and when it takes control again."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from thrifty._successes import Headway
from thrifty.algorithms import Algorithm
from thrifty.arrays import Floats, Pose
from thrifty.budget import Budget
from thrifty.config import GateConfig
from thrifty.episode import Reason
from thrifty.networks import discrepancy, stray_limits
from thrifty.supervisor import Situation
from thrifty.thresholds import Calibration, Thresholds


class Gate:
    """A gate decides, for one episode, when the robot asks for help and when it takes over again.

    This base class asks only if the policy is broken, and leaves all other switching to the
    supervisor. The algorithms `hg` and `bc` use it.
    """

    standing_reason = Reason.NONE  # If set, it asks for this reason, whatever the scores are.

    def __init__(self, config: GateConfig) -> None:
        self._config = config
        self._trusted_steps = 0

    def thresholds(self) -> Thresholds | None:
        """Return the thresholds that are in force, or None if this gate has none."""
        return None

    def intervene(self, situation: Situation) -> Reason:
        """Return why the robot must ask for help before its next step, or `Reason.NONE`."""
        if situation.assessment.is_broken:
            return Reason.BROKEN  # Nothing shows that the robot is safe, so it asks whatever α is.
        if self._trusted_steps:
            self._trusted_steps -= 1
            return Reason.NONE
        return self._reason(situation)

    def _reason(self, situation: Situation) -> Reason:
        return Reason.NONE

    def cede(self, situation: Situation, supervisor_action: Floats) -> bool:
        """Return whether the robot takes control again after this action of the supervisor's."""
        return False

    def executed(self, supervisor_action: Floats) -> Floats:
        """Return the action that the robot really takes while the supervisor keeps control."""
        return supervisor_action

    @property
    def expects_help(self) -> bool:
        """Return whether a supervisor is still thought to know better in this episode."""
        return True

    def handed_back(self) -> None:
        """Note that the supervisor returned control without waiting for `cede`."""
        self._trusted_steps = self._config.hand_back_steps


class FixedGate(Gate):
    """Gives one answer throughout: NONE for a rollout, DEMONSTRATION for a demonstration."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(GateConfig())
        self.standing_reason = reason

    def intervene(self, situation: Situation) -> Reason:
        return self.standing_reason


class ThriftyGate(Gate):
    """Asks when the robot is stuck or its state is novel or risky, within the budget α.

    This is the paper's Intervene and Cede. `budget` is called at every step, so α may change during
    an episode.
    """

    def __init__(
        self,
        calibration: Calibration,
        budget: Callable[[], Budget],
        config: GateConfig,
        pose: Pose | None = None,
        *,
        novelty: bool = True,
        risk: bool = True,
    ) -> None:
        super().__init__(config)
        self._calibration = calibration
        self._budget = budget
        self._uses = novelty, risk
        self._pose = pose if config.stuck_steps else None
        self._patience = config.patience if calibration.is_ceiling(budget()) else 1
        self._trail: deque[Floats] = deque(maxlen=self._patience * config.stuck_steps + 1)
        self._headway = Headway()
        self._agreements = self._driven_steps = self._idle_helps = 0
        self._counted_step, self._was_handed_back = -1, False

    def thresholds(self) -> Thresholds:
        quantile = self._config.cede_risk_quantile
        return self._calibration.thresholds(self._budget(), quantile, *self._uses, self._patience)

    def intervene(self, situation: Situation) -> Reason:
        self._agreements = self._driven_steps = 0
        if self._pose:
            self._trail.append(self._pose(situation.measurement))
        self._headway.note(situation.assessment.progress)
        reason = super().intervene(situation)
        # After a hand-back with no action, the loop comes here again for the same step.
        if not (self._was_handed_back and situation.step == self._counted_step):
            self._budget().count_step(asked=reason is not Reason.NONE)
            self._counted_step = situation.step
        self._was_handed_back = False
        return reason

    def _reason(self, situation: Situation) -> Reason:
        if not self.expects_help and self._calibration.is_ceiling(self._budget()):
            return Reason.NONE
        thresholds = self.thresholds()
        if self._is_stuck() and self._budget().can_ask_when_stuck:
            return Reason.STUCK
        # Novelty comes first, since a critic means little on states unlike those that it saw.
        if situation.assessment.novelty > thresholds.ask_novelty:
            return Reason.NOVEL
        if situation.assessment.risk > thresholds.ask_risk:
            return Reason.RISKY
        return Reason.NONE

    @property
    def expects_help(self) -> bool:
        return self._idle_helps < self._config.idle_helps

    def handed_back(self) -> None:
        super().handed_back()
        self._headway, self._was_handed_back = Headway(), True

    def _is_stuck(self) -> bool:
        """Return whether progress has stalled, or the hand has made too little net movement."""
        stall_steps = self._config.stuck_steps and self._calibration.stall_steps
        if 0 < self._patience * stall_steps <= self._headway.stalled_steps:
            return True
        trail = self._trail
        is_full = len(trail) == trail.maxlen
        return is_full and math.dist(trail[0], trail[-1]) < self._config.stuck_within_m

    def cede(self, situation: Situation, supervisor_action: Floats) -> bool:
        self._trail.clear()
        self._headway = Headway()
        assessment, thresholds = situation.assessment, self.thresholds()
        agrees = (
            not assessment.is_broken
            and discrepancy(assessment.action, supervisor_action) < thresholds.cede_discrepancy
            and assessment.risk < thresholds.cede_risk
        )
        self._agreements = self._agreements + 1 if agrees else 0
        self._driven_steps += 1
        cedes = self._agreements >= self._config.cede_streak
        self._idle_helps += cedes and self._agreements == self._driven_steps
        return cedes


class RandomGate(ThriftyGate):
    """Asks on a share α of its steps, chosen by chance, and cedes as `ThriftyGate` does."""

    def __init__(
        self,
        calibration: Calibration,
        budget: Callable[[], Budget],
        config: GateConfig,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(calibration, budget, config)
        self._rng = rng

    def _reason(self, situation: Situation) -> Reason:
        return Reason.NOVEL if self._rng.random() < self._budget().alpha else Reason.NONE


class SafeGate(Gate):
    """Lets the supervisor drive wherever a classifier expects the robot to stray (SafeDAgger)."""

    def _reason(self, situation: Situation) -> Reason:
        return Reason.UNSAFE if situation.assessment.strays.safe else Reason.NONE

    def cede(self, situation: Situation, supervisor_action: Floats) -> bool:
        return not (situation.assessment.is_broken or situation.assessment.strays.safe)


class LazyGate(Gate):
    """Asks as `SafeGate` does, but cedes only once the robot closely agrees (LazyDAgger).

    Until then, it adds noise to the supervisor's actions.
    """

    CEDE_SHARE = 0.25  # It cedes below this share of the discrepancy above which it asks.
    NOISE_VARIANCE = 0.02

    def __init__(self, config: GateConfig, rng: np.random.Generator | None) -> None:
        """With no `rng` it adds no noise, so a real robot does just what its driver asked for."""
        super().__init__(config)
        self._rng = rng

    def _reason(self, situation: Situation) -> Reason:
        return Reason.UNSAFE if situation.assessment.strays.lazy else Reason.NONE

    def cede(self, situation: Situation, supervisor_action: Floats) -> bool:
        _, limit = stray_limits(len(supervisor_action))
        gap = discrepancy(situation.assessment.action, supervisor_action)
        return bool(not situation.assessment.is_broken and gap < self.CEDE_SHARE * limit)

    def executed(self, supervisor_action: Floats) -> Floats:
        if not self._rng:
            return supervisor_action
        return np.clip(self._rng.normal(supervisor_action, self.NOISE_VARIANCE**0.5), -1, 1)


def make_gate(
    algorithm: Algorithm,
    calibration: Calibration,
    budget: Callable[[], Budget],
    config: GateConfig,
    pose: Pose | None,
    seed: int | None = None,
    adds_noise: bool = True,
) -> Gate:
    """Return the gate of `algorithm` for one episode."""
    if algorithm.uses_alpha:
        novelty = algorithm is not Algorithm.THRIFTY_NO_NOVELTY
        return ThriftyGate(
            calibration, budget, config, pose, novelty=novelty, risk=algorithm.uses_risk
        )
    if algorithm is Algorithm.RANDOM:
        return RandomGate(calibration, budget, config, np.random.default_rng(seed))
    if algorithm is Algorithm.LAZY:
        return LazyGate(config, np.random.default_rng(seed) if adds_noise else None)
    return SafeGate(config) if algorithm is Algorithm.SAFE else Gate(config)
