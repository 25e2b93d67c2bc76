"""Chooses who drives a dVRK: the holder of the lease, or else a person at its console."""

import time

import numpy as np

from robots.agent.link import Link
from robots.agent.remote_supervisor import RemoteSupervisor
from robots.agent.screen import Screen
from robots.dvrk.console import Console
from robots.dvrk.desk import Desk
from robots.dvrk.envelope import TableEnvelope
from robots.protocol import GatewayStatus, LeaseEnded
from robots.tasks.cable_routing.workspace import MAX_STEP_M
from robots.tasks.spec import Task
from thrifty.episode import Actor, Reason
from thrifty.supervisor import Command, Drive, Situation

TREMOR_M = 0.0005  # Less motion than this is no input.
_MARKS = {"success": Command.SUCCEED, "failure": Command.FAIL, "end": Command.INTERRUPT}


class GatewaySupervisor(RemoteSupervisor):
    """A remote supervisor that also takes actions from the dVRK's own console."""

    def __init__(self, link: Link, screen: Screen, task: Task, desk: Desk) -> None:
        super().__init__(link, screen, task, step_period_s=0)  # The speed limit sets the pace.
        self.is_console_demonstration = False
        self._desk = desk
        self._sampled_at = 0.0

    def refuse_lease(self) -> None:
        """End a lease that the server granted just as the gateway could no longer serve it."""
        if lease := self.lease(self._link.orders):
            self._ended_lease = lease.id
            self._link.send(LeaseEnded(lease=lease.id, ending="refused"))

    def dismiss(self) -> None:
        super().dismiss()
        self.release_console()

    def release_console(self) -> None:
        self._desk.is_console_driving = False
        if console := self._console():
            console.forget_pedal()

    def _gateway_status(self) -> GatewayStatus:
        return self._desk.status()

    def _before_watching(self) -> Command | None:
        if ending := self._ending():
            return ending
        lease = self.lease(self._link.orders)
        is_unaided = self._desk.stage == "rollout"
        if lease and (is_unaided or lease.purpose == "demonstration"):
            self.refuse_lease()
        return Command.TAKE_OVER if self._is_pedal_down() and not is_unaided else None

    def _before_driving(self, situation: Situation, reason: Reason) -> Drive | Command | None:
        desk, lease = self._desk, self.lease(self._link.orders)
        if lease and lease.purpose == "demonstration" and reason is not Reason.DEMONSTRATION:
            self.refuse_lease()  # It would start on a scene that nobody has reset.
        elif lease and not (desk.is_console_driving or self.is_console_demonstration):
            return self._ending()
        while not (ending := self._ending()):
            orders = self._link.orders
            if not (self._is_pedal_down() or self.is_console_demonstration):
                was_driving, desk.is_console_driving = desk.is_console_driving, False
                if was_driving and reason is Reason.TAKEOVER:
                    self.end_lease("handed_back")
                    return Command.HAND_BACK
                return None
            if not desk.is_console_driving:
                desk.is_console_driving, self._sampled_at = True, time.monotonic()
            self._request = None  # Someone has come.
            self.refuse_lease()
            self.report("driven")
            self._screen.show(situation)
            if drive := self._sample():
                return drive
            self._link.wait(orders, self._until_next_sample_s())
        return ending

    def _sample(self) -> Drive | None:
        """Return one period of the master's motion as a step on the table, if it is due."""
        interlock, console = self._desk.armed, self._console()
        if not interlock or not console or self._until_next_sample_s():
            return None
        self._sampled_at = time.monotonic()
        assert isinstance(interlock.envelope, TableEnvelope)
        step = interlock.envelope.along_table(console.motion())
        length = float(np.linalg.norm(step))
        if not console.is_pedal_down or not length >= TREMOR_M:
            return None
        console.restart_motion()
        return Drive(action=step / max(length, MAX_STEP_M), actor=Actor.PERSON)

    def _until_next_sample_s(self) -> float:
        console = self._console()
        period_s = console.setup.period_s if console else 0
        return max(0.0, self._sampled_at + period_s - time.monotonic())

    def _ending(self) -> Command | None:
        if command := self._desk.take_command():
            return _MARKS[command.command]
        return None if self._desk.armed else Command.INTERRUPT

    def _console(self) -> Console | None:
        interlock = self._desk.site.interlock
        return interlock.rig.console if interlock else None

    def _is_pedal_down(self) -> bool:
        console = self._console()
        return bool(console and console.is_pedal_down)
