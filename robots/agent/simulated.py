"""A robot whose environment resets its own scene, so that it starts each episode by itself."""

from pathlib import Path
from typing import cast

from robots import protocol
from robots.agent.agent import POLICY_RETRY_S, Agent, connect
from robots.agent.journal import Journal
from robots.agent.remote_supervisor import RemoteSupervisor
from robots.agent.screen import Screen
from robots.agent.server import Server
from robots.tasks.spec import HasCameras, Task
from thrifty.episode import Kind, Outcome
from thrifty.supervisor import Situation

DEFAULT_RATE_HZ = 8.0  # Of steps taken alone; about the pace at which a person drives.


class OtherSettingsError(Exception):
    """The server's task has these settings, and the robot must be built again with them."""

    def __init__(self, settings: str) -> None:
        self.settings = settings


class SimulatedRobot(Agent):
    def __init__(
        self, server: Server, task: Task, journals: Path, rate_hz: float = DEFAULT_RATE_HZ
    ) -> None:
        link, env = connect(server, task), task.simulator()
        screen = Screen(link, task, cast(HasCameras, env))
        supervisor = RemoteSupervisor(link, screen, task, 1 / rate_hz)
        super().__init__(server, task, journals, link, env, screen, supervisor)

    def _wait_for_work(self) -> Kind | None:
        """No episode starts while the link is down, so journals cannot pile up."""
        while not (orders := self._link.orders).stop:
            if orders.directive:
                settings = orders.directive.settings
                if settings and self._task.settings not in ("", settings):
                    raise OtherSettingsError(settings)
                self._update_policy(orders.directive.policy_version)
                lease = self._supervisor.lease(orders)
                if orders.directive.paused:
                    self._supervisor.report("paused")
                elif lease and lease.purpose == "demonstration":
                    return Kind.DEMONSTRATION
                elif self._policy:
                    return self._take_up(orders.directive)
                else:
                    self._supervisor.report("no_policy")
            self._link.wait(orders, POLICY_RETRY_S)
        return None

    def _run_episode(self, kind: Kind, journal: Journal) -> None:
        supervisor = self._supervisor
        outcome = self._play(kind, journal)
        aftermath = supervisor.lap()

        ending: protocol.Ending = outcome.value
        if (last := journal.last_step) and last.outcome:
            final = Situation(
                step=journal.steps,
                observation=last.next_observation,
                last_action=last.action,
                assessment=self._assessor().assess(last.next_observation),
                thresholds=self._gate(kind).thresholds(),
                state=last.next_state,
            )
            if kind is Kind.DEMONSTRATION:
                outcome = self._review(final, outcome)
                ending = "kept" if outcome is last.outcome else outcome.value
            elif outcome is Outcome.UNMARKED and supervisor.is_person_driving:
                outcome = self._review(final, outcome)
                ending = outcome.value
            else:
                self._screen.show(final, outcome=outcome)
        if supervisor.was_discarded:
            journal.discard()
            ending = "discarded"
        else:
            journal.finish(outcome, aftermath)
        supervisor.end_lease(ending)

    def _review(self, final: Situation, outcome: Outcome) -> Outcome:
        """Wait for keep, discard or a verdict. If the driver leaves first, their work is kept."""
        self._supervisor.report("review")
        while not (orders := self._link.orders).stop and (lease := self._supervisor.lease(orders)):
            self._screen.show(final, lease.id, outcome)
            received = self._link.wait(orders)
            if isinstance(received, protocol.Release) and received.lease == lease.id:
                self._supervisor.was_discarded = received.choice == "discard"
                is_verdict = received.choice in ("success", "failure")
                return Outcome(received.choice) if is_verdict else outcome
        return outcome
