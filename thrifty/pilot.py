"""Joins a policy, its scores and its correction into one source of actions for the loop."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from thrifty._successes import FAR_RISK, Headway
from thrifty._tolerance import Disagreement
from thrifty.acting import ChunkPlayer, Controller, Percept, Proposal
from thrifty.arrays import Floats, Observations
from thrifty.networks import Assessment, Correction, discrepancy
from thrifty.policy import Policy


class Assessor(Protocol):
    """An assessor gives an action and its scores for any observation."""

    def assess(self, observation: Observations) -> Assessment: ...


class Pilot:
    """A pilot gives the loop the actions and scores of one episode.

    In this base class, the networks that score a state also act in it.
    """

    checkpoint = ""  # This labels the lab's policy that acts, if one does.

    def __init__(self, assessor: Assessor) -> None:
        self._assessor = assessor

    def assess(self, percept: Percept) -> Assessment:
        """Return the action for the present observation, with its scores."""
        return self._assessor.assess(percept.observation)

    def note_switch(self) -> bool:
        """Note that control has changed hands. Return whether that outdates the last assessment."""
        return False

    def note_step(self, was_supervised: bool) -> None:
        """Note that a step was taken, with either the assessed action or a supervisor's."""


class LabPilot(Pilot):
    """Lets a lab's policy act, while ours scores each state and may correct the action.

    With no `policy`, nothing is scored, so the robot asks only if the lab's policy breaks.
    `cap` is the loop's own, so that a limited action is not taken for a corrected one.
    """

    def __init__(
        self,
        controller: Controller,
        action_size: int,
        policy: Policy | None,
        cap: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self.checkpoint = controller.checkpoint
        self._controller, self._player = controller, ChunkPlayer(controller, action_size)
        self._policy, self._cap = policy, cap
        self._is_correcting = self._is_in_trouble = False
        self._disagreement: Disagreement | None = None
        self._headway = Headway()
        self.fault = ""  # This is the latest cause for which the policy gave no action.

    def assess(self, percept: Percept) -> Assessment:
        return self._judge(self._capped(self._player.propose(percept)), percept)

    def _capped(self, proposal: Proposal) -> Proposal:
        return (
            Proposal(self._cap(proposal.action)) if self._cap and not proposal.fault else proposal
        )

    def _judge(self, proposal: Proposal, percept: Percept) -> Assessment:
        proposed, fault = proposal
        if fault:
            self.fault = fault
            return Assessment(action=proposed, novelty=math.nan, risk=math.nan, fault=fault)
        if not (policy := self._policy):
            return Assessment(action=proposed, novelty=0.0, risk=0.0)
        own = policy.assess(percept.observation)
        # What was wrong with another checkpoint tells nothing of this one.
        correction = policy.correction if policy.checkpoint == self.checkpoint else None
        if correction and not (self._is_correcting and correction.takes_over):
            self._is_correcting = self._is_due(policy, correction, percept, proposed, own)
        action = own.action if self._is_correcting else proposed
        return replace(own, action=action, uncorrected=proposed)

    def _is_due(
        self,
        policy: Policy,
        correction: Correction,
        percept: Percept,
        proposed: Floats,
        own: Assessment,
    ) -> bool:
        """Return whether the lab's policy has been in trouble, and this action looks wrong too."""
        state = (encoder := policy.ensemble.encoder)(percept.observation[None])
        theirs, ours = (encoder.as_moves(state, each[None])[0] for each in (proposed, own.action))
        is_stalled = 0 < policy.calibration.stall_steps <= self._headway.note(own.progress)
        is_unusual = True
        if (tolerance := correction.tolerance) is not None:
            self._disagreement = self._disagreement or Disagreement(len(tolerance))
            self._disagreement.note(float(discrepancy(theirs, ours)))
            is_unusual = self._disagreement.exceeds(tolerance)
        self._is_in_trouble |= is_unusual or is_stalled or own.risk > FAR_RISK
        return self._is_in_trouble and correction.is_due(state, theirs, ours)

    def note_switch(self) -> bool:
        self._player.reset()
        return True

    def note_step(self, was_supervised: bool) -> None:
        if was_supervised or self._is_correcting:
            self._player.drop()
