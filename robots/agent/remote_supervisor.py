"""Connects the episode loop to whichever person or script holds the robot's lease."""

from uuid import UUID, uuid4

import numpy as np

from robots.agent._clock import Clock
from robots.agent._real_time import Metronome
from robots.agent.flashback import Flashback
from robots.agent.link import Link, Orders
from robots.agent.screen import Screen, _fault_of
from robots.agent.stopwatch import Stopwatch
from robots.protocol import (
    Act,
    Ask,
    AskReason,
    Choice,
    Ending,
    GatewayStatus,
    Grant,
    Hold,
    LeaseEnded,
    Release,
    RobotState,
    Status,
)
from robots.tasks.spec import Task
from thrifty.episode import Actor, Aftermath, Reason
from thrifty.supervisor import Command, Drive, Situation

_ASK_REASONS: dict[Reason, AskReason] = {
    Reason.NOVEL: "novel",
    Reason.RISKY: "risky",
    Reason.STUCK: "stuck",
    Reason.UNSAFE: "unsafe",
    Reason.BROKEN: "broken",
    Reason.FAILED: "risky",  # Released clients know no other word for it.
}
_VERDICTS = {"success": Command.SUCCEED, "failure": Command.FAIL}


class RemoteSupervisor:
    """The episode loop's supervisor on a live robot. It asks for help, and relays the actions."""

    def __init__(
        self,
        link: Link,
        screen: Screen,
        task: Task,
        step_period_s: float,
        metronome: Metronome | None = None,
    ) -> None:
        """With a `metronome`, the robot runs in real time, and waits for nobody past a tick."""
        self._metronome = metronome
        if metronome:
            link.on_act, screen.stamp = metronome.input.receive, metronome.stamp
        self.policy_version: int | None = None
        self.was_discarded = False
        self._link = link
        self._screen = screen
        self._flashback = Flashback(link, screen)
        self._stopwatch = Stopwatch()
        self._action_size = task.action_size
        self._clock = metronome.clock if metronome else Clock(step_period_s, slack=1 / 4)
        self._is_holding = False  # Since the last step, at a tick.
        self._patient_from_s = 0.0
        self._request: Ask | None = None
        self._asked_for = Reason.NONE  # Since the last step.
        self._is_alone = True
        self._was_paused = False
        self._ended_lease: UUID | None = None
        self._driver: Grant | None = None  # The lease that the loop last waited on.

    def lease(self, orders: Orders) -> Grant | None:
        lease = orders.directive.lease if orders.directive else None
        # The server repeats a lease until it hears that it has ended.
        return lease if lease and lease.id != self._ended_lease else None

    @property
    def is_paused(self) -> bool:
        """Whether the server last said to pause. A dropped link does not lift a pause."""
        return bool(self._link.standing and self._link.standing.paused)

    @property
    def is_person_driving(self) -> bool:
        return bool(self._driver and not self._driver.scripted)

    def report(self, state: RobotState) -> None:
        self._stopwatch.switch(state)
        self._was_paused |= state == "paused" and not self._metronome
        standing = self._link.standing
        self._link.report(
            Status(
                state=state,
                policy_version=self.policy_version,
                request=self._request,
                alpha=standing.alpha if standing else None,
                gateway=self._gateway_status(),
                hold=self._hold(),
            )
        )

    def lap(self) -> Aftermath:
        """Return the request and the time spent since the last call. Call this after each step."""
        asked_for, self._asked_for = self._asked_for, Reason.NONE
        self._is_holding = False
        return Aftermath(request=asked_for, seconds=self._stopwatch.lap())

    def watch(self, situation: Situation) -> Command | None:
        self._remember(situation)
        self._is_alone = True
        self._screen.glance(situation)
        while True:
            orders = self._link.orders
            if orders.stop:
                return Command.INTERRUPT
            if command := self._before_watching():
                return command
            if self.is_paused:
                self.report("paused")
                if not self._metronome:
                    self._screen.show(situation)
                    self._screen.wait(orders)
                    continue
            else:
                self.report("autonomous")
                if lease := self.lease(orders):
                    wants_new_episode = lease.purpose == "demonstration"
                    return Command.INTERRUPT if wants_new_episode else Command.TAKE_OVER
            if self._clock.take_tick():
                return self._tick_alone(situation)
            self._screen.wait(orders, self._clock.left_s())

    def _tick_alone(self, situation: Situation) -> Command | None:
        if not self._metronome:
            return None
        self._is_holding = True  # Until `lap` tells of a step.
        self._metronome.holding = "policy" if situation.assessment.is_pending else ""
        return Command.HOLD if self.is_paused else None

    def drive(self, situation: Situation, reason: Reason) -> Drive | Command:
        is_demonstration = reason is Reason.DEMONSTRATION
        if self._is_alone or not self._is_holding:
            self._patient_from_s = self._stopwatch.waited_s()
        self._note(situation, reason)
        shown = None
        while True:
            orders = self._link.orders
            if answer := self._before_driving(situation, reason):
                return answer
            lease = None if self.is_paused else self.lease(orders)
            wants_new_episode = lease and lease.purpose == "demonstration" and not is_demonstration
            is_unstarted = is_demonstration and not lease and not situation.step
            if orders.stop or wants_new_episode or is_unstarted:
                return Command.INTERRUPT
            self._driver = lease
            if not self._request and (reason in _ASK_REASONS or not lease):
                self._request = _ask(situation, reason)
            self.report("paused" if self.is_paused else "driven" if lease else "waiting")
            if orders is not shown:
                self._screen.show(situation, lease.id if lease else None)
                shown = orders
            if lease:
                self._patient_from_s = self._stopwatch.waited_s()
            patience_s = None if lease else self._patience_left_s(self._patient_from_s)
            if patience_s == 0:
                return self._stop_waiting(situation, is_demonstration)
            received = self._screen.wait(
                orders, self._clock.left_s() if self._metronome else patience_s
            )
            if not lease or not received or received.lease != lease.id:
                if self._metronome and self._link.orders is orders and self._clock.take_tick():
                    self._is_holding = True
                    return self._metronome.drive(lease) or Command.HOLD
                continue
            if isinstance(received, Release):
                if command := self._release(received.choice, is_demonstration):
                    return command
            elif self._answers(received, situation):
                action, steering = np.array(received.action), self._screen.steering
                if lease.scripted:
                    return Drive(action=action, actor=Actor.SCRIPT, user=lease.user)
                action = steering.from_keys(action) if steering else action
                return Drive(action=action, actor=Actor.PERSON, user=lease.user)

    def dismiss(self) -> None:
        self.end_lease("ceded")

    def end_lease(self, ending: Ending, journal: str | None = None) -> None:
        """Close the request, and tell its driver why, and which journal holds their episode."""
        if self._driver:
            self._ended_lease = self._driver.id
            self._link.send(LeaseEnded(lease=self._driver.id, ending=ending, journal=journal))
        if steering := self._screen.steering:
            steering.let_go()
        if self._metronome:
            self._metronome.ease_in()
        self._driver = self._request = None
        self._is_alone = True

    def _take_pause(self) -> bool:
        """Return whether the robot has been paused since the last call."""
        was_paused, self._was_paused = self._was_paused, False
        return was_paused

    def _keep_replay(self) -> None:
        self._flashback.keep()

    # A real robot has more to report, and inputs that do not come through a lease.

    def _hold(self) -> Hold | None:
        return None

    def _gateway_status(self) -> GatewayStatus | None:
        return None

    def _before_watching(self) -> Command | None:
        return None

    def _before_driving(self, situation: Situation, reason: Reason) -> Drive | Command | None:
        return None

    def _remember(self, situation: Situation) -> None:
        if not self._is_holding:  # The same step again would look like a new episode.
            self._flashback.note(situation)

    def _note(self, situation: Situation, reason: Reason) -> None:
        self._remember(situation)
        if self._is_alone:
            self._is_alone = False
            if reason is not Reason.FAILED:  # Its replay is the end of the attempt that failed.
                self._flashback.keep()
            if reason in _ASK_REASONS:
                self._asked_for = reason

    def _patience_left_s(self, patient_from_s: float) -> float | None:
        """Return how much longer to wait for help, or None for no limit. It works with no link."""
        standing = self._link.standing
        if not standing or standing.paused or standing.when_unanswered == "wait":
            return None
        return max(0.0, standing.patience_s - (self._stopwatch.waited_s() - patient_from_s))

    def _stop_waiting(self, situation: Situation, is_demonstration: bool) -> Command:
        standing = self._link.standing
        can_go_on = not is_demonstration and not situation.assessment.is_broken
        if can_go_on and standing and standing.when_unanswered == "go_on":
            self.end_lease("unanswered")
            return Command.HAND_BACK
        return Command.NO_ANSWER

    def _answers(self, act: Act, situation: Situation) -> bool:
        return act.step == situation.step and len(act.action) == self._action_size

    def _release(self, choice: Choice, is_demonstration: bool) -> Command | None:
        if choice in _VERDICTS:
            return _VERDICTS[choice]
        if is_demonstration:
            self.was_discarded = choice == "discard"
            return Command.INTERRUPT if self.was_discarded else None
        if choice == "hand_back":
            self.end_lease("handed_back")
            return Command.HAND_BACK
        return Command.GIVE_UP if choice == "give_up" else None


def _ask(situation: Situation, reason: Reason) -> Ask:
    risk = 1.0 if situation.assessment.is_broken else situation.assessment.risk
    return Ask(
        id=uuid4(),
        reason=_ASK_REASONS.get(reason, "abandoned"),
        risk=risk,
        wants_demonstration=reason is Reason.FAILED,
        fault=_fault_of(situation) if reason is Reason.BROKEN else "",
    )
