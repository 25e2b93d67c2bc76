"""A robot whose environment resets its own scene, so that it starts each episode by itself."""

from dataclasses import replace

import numpy as np

from robots import protocol
from robots.agent.agent import POLICY_RETRY_S, Agent
from robots.agent.journal import Journal
from robots.agent.link import Orders
from thrifty.episode import Kind, Outcome
from thrifty.supervisor import Situation

DEFAULT_RATE_HZ = 8.0  # The rate of a robot that works alone: about the pace of a person driving.
KEEP_WAIT_S = 10  # How long to wait for the upload, before a driver's turn ends without "kept".


class OtherSettingsError(Exception):
    """The task has other `settings` on the server, so the robot must be rebuilt with them."""

    def __init__(self, settings: str) -> None:
        self.settings = settings


class ContinuousRobot(Agent):
    """An agent that starts a new episode whenever it is connected, unpaused and able to act."""

    def _wait_for_work(self) -> Kind | None:
        while not (orders := self._link.orders).stop:
            if kind := self._due_episode(orders):
                return kind
            self._screen.wait(orders, POLICY_RETRY_S)
        return None

    def _due_episode(self, orders: Orders) -> Kind | None:
        """Return the kind of episode to start now, if any.

        None starts while the link is down, so that journals cannot pile up.
        """
        if not (directive := orders.directive):
            return None
        if directive.settings and self._task.settings not in ("", directive.settings):
            raise OtherSettingsError(directive.settings)
        self._update_policy(directive.policy_version)
        lease = self._supervisor.lease(orders)
        if directive.paused or not self._has_room():
            self._supervisor.report("paused")
        elif lease and lease.purpose == "demonstration":
            return Kind.DEMONSTRATION
        elif self._can_act:
            return self._take_up(directive)
        else:
            self._supervisor.report("no_policy")
        return None

    def _run_episode(self, kind: Kind, journal: Journal) -> None:
        supervisor = self._supervisor
        outcome = self._play(kind, journal)
        aftermath = supervisor.lap()

        is_kept = False
        if (last := journal.last_step) and last.outcome:
            sight, readings = self._sight, last.next_readings
            seen = sight.see(readings) if sight and readings else last.next_observation
            assessment = self._assessor().assess(seen)
            if self._controller:  # The lab's policy is not asked again, so no action is shown.
                assessment = replace(assessment, action=np.full_like(assessment.action, np.nan))
            final = Situation(
                step=journal.steps,
                observation=last.next_observation,
                last_action=last.action,
                assessment=assessment,
                thresholds=self._gate(kind).thresholds(),
                state=last.next_state,
                readings=readings,
            )
            if kind is Kind.DEMONSTRATION:
                outcome = self._review(final, outcome)
                is_kept = outcome is last.outcome
            elif outcome is Outcome.UNMARKED and supervisor.is_person_driving:
                outcome = self._review(final, outcome)
            else:
                self._screen.show(final, outcome=outcome)
        if supervisor.was_discarded:
            journal.discard()
            supervisor.end_lease("discarded")
            return
        self._finish(journal, outcome, aftermath)
        is_kept = is_kept and self._uploader.wait(journal.name, KEEP_WAIT_S)
        ending: protocol.Ending = "kept" if is_kept else outcome.value
        supervisor.end_lease(ending, journal.name if journal.steps else None)

    def _review(self, final: Situation, outcome: Outcome) -> Outcome:
        """Wait for keep, discard or a verdict. If the driver leaves first, their work is kept."""
        self._supervisor.report("review")
        while not (orders := self._link.orders).stop and (lease := self._supervisor.lease(orders)):
            self._screen.show(final, lease.id, outcome)
            received = self._screen.wait(orders)
            if isinstance(received, protocol.Release) and received.lease == lease.id:
                self._supervisor.was_discarded = received.choice == "discard"
                is_verdict = received.choice in ("success", "failure")
                return Outcome(received.choice) if is_verdict else outcome
        return outcome
