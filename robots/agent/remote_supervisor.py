"""The supervisor of the episode loop, when that is whoever holds the lease at the server."""

import time
from uuid import UUID, uuid4

import numpy as np

from robots.agent.link import Link, Orders
from robots.agent.screen import Screen
from robots.protocol import (
    Act,
    Ask,
    AskReason,
    Choice,
    Ending,
    Grant,
    LeaseEnded,
    Release,
    RobotState,
    Status,
)
from thrifty.episode import Actor, Reason
from thrifty.supervisor import Command, Drive, Situation

_ASK_REASONS: dict[Reason, AskReason] = {
    Reason.NOVEL: "novel",
    Reason.RISKY: "risky",
    Reason.BROKEN: "broken",
}


class RemoteSupervisor:
    def __init__(self, link: Link, screen: Screen, action_size: int, step_period_s: float) -> None:
        self.policy_version: int | None = None
        self.was_discarded = False
        self._link = link
        self._screen = screen
        self._action_size = action_size
        self._step_period_s = step_period_s
        self._next_step_at = 0.0
        self._request: Ask | None = None
        self._ended_lease: UUID | None = None
        self._driver: Grant | None = None  # The lease that the loop last waited on.

    def lease(self, orders: Orders) -> Grant | None:
        lease = orders.directive.lease if orders.directive else None
        # The server repeats a lease until it hears that it has ended.
        return lease if lease and lease.id != self._ended_lease else None

    def report(self, state: RobotState) -> None:
        status = Status(state=state, policy_version=self.policy_version, request=self._request)
        self._link.report(status)

    def watch(self, situation: Situation) -> Command | None:
        self.report("autonomous")
        self._screen.glance(situation)
        while True:
            orders = self._link.orders
            if orders.stop:
                return Command.INTERRUPT
            if lease := self.lease(orders):
                return Command.INTERRUPT if lease.purpose == "demonstration" else Command.TAKE_OVER
            now = time.monotonic()
            if now >= self._next_step_at:
                self._next_step_at = now + self._step_period_s
                return None
            self._link.wait(orders, self._next_step_at - now)

    def drive(self, situation: Situation, reason: Reason) -> Drive | Command:
        is_demonstration = reason is Reason.DEMONSTRATION
        shown = None
        while True:
            orders = self._link.orders
            lease = self.lease(orders)
            wants_new_episode = lease and lease.purpose == "demonstration" and not is_demonstration
            is_unstarted = is_demonstration and not lease and not situation.step
            if orders.stop or wants_new_episode or is_unstarted:
                return Command.INTERRUPT
            self._driver = lease
            if not self._request and (reason in _ASK_REASONS or not lease):
                self._request = Ask(id=uuid4(), reason=_ASK_REASONS.get(reason, "abandoned"))
            self.report("driven" if lease else "waiting")
            if orders is not shown:
                self._screen.show(situation, lease.id if lease else None)
                shown = orders
            received = self._link.wait(orders)
            if not lease or not received or received.lease != lease.id:
                continue
            if isinstance(received, Release):
                if command := self._release(received.choice, is_demonstration):
                    return command
            elif self._answers(received, situation):
                actor = Actor.SCRIPT if lease.scripted else Actor.PERSON
                return Drive(action=np.array(received.action), actor=actor, user=lease.user)

    def dismiss(self) -> None:
        self.end_lease("ceded")

    def end_lease(self, ending: Ending) -> None:
        """Close the request, and tell its driver why."""
        if self._driver:
            self._ended_lease = self._driver.id
            self._link.send(LeaseEnded(lease=self._driver.id, ending=ending))
        self._driver = self._request = None

    def _answers(self, act: Act, situation: Situation) -> bool:
        return act.step == situation.step and len(act.action) == self._action_size

    def _release(self, choice: Choice, is_demonstration: bool) -> Command | None:
        if is_demonstration:
            self.was_discarded = choice == "discard"
            return Command.INTERRUPT if self.was_discarded else None
        if choice == "hand_back":
            self.end_lease("handed_back")
            return Command.HAND_BACK
        return Command.GIVE_UP if choice == "give_up" else None
