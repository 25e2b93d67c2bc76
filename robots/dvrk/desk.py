"""Passes people's commands to the gateway, each at most once, and reports its status."""

import threading
from uuid import uuid4

from robots.agent.link import Link
from robots.dvrk.interlock import Interlock
from robots.dvrk.site import SiteKeeper
from robots.protocol import GatewayStage, GatewayStatus, Operate, Stop

MAX_PROBLEMS = 20  # With their length, these keep a status within the size of a message.
MAX_PROBLEM_CHARACTERS = 150
_COMMANDS_BY_STAGE: dict[GatewayStage, tuple[str, ...]] = {
    "idle": ("arm", "jog", "work", "rollout", "console"),
    "jogging": (),
    "working": ("success", "failure", "end"),
    "rollout": ("success", "failure", "end"),
    "demonstration": ("success", "failure", "end"),
    "verdict": ("success", "failure", "end"),
    "review": ("success", "failure", "discard"),
}


class Desk:
    """Holds the gateway's stage, and accepts only the commands that are valid in that stage."""

    def __init__(self, link: Link, rosbridge_url: str, recalibrate: bool) -> None:
        self.site = SiteKeeper(
            rosbridge_url,
            recalibrate,
            profile=lambda: link.standing.site if link.standing else None,
            on_hold=self._note_hold,
            on_news=link.wake,
        )
        self.is_console_driving = False
        self._wants_demonstration = False
        self._link = link
        self._lock = threading.Lock()
        self._stage: GatewayStage = "idle"
        self._turn = uuid4()
        self._command: Operate | None = None
        self._cause = "Nobody has armed it since the gateway started."
        link.on_command = self._receive

    @property
    def armed(self) -> Interlock | None:
        interlock = self.site.interlock
        return interlock if interlock and interlock.state == "armed" else None

    @property
    def stage(self) -> GatewayStage:
        return self._stage

    def enter(self, stage: GatewayStage) -> None:
        with self._lock:
            self._stage, self._turn, self._command = stage, uuid4(), None

    def take_command(self) -> Operate | None:
        with self._lock:
            command, self._command = self._command, None
        return command

    def status(self) -> GatewayStatus:
        turn, interlock = self._turn, self.site.interlock  # The turn first: it is never the newer.
        is_still = interlock and interlock.state == "armed" and self._stage == "idle"
        problems = self.site.problems[:MAX_PROBLEMS]
        return GatewayStatus(
            turn=turn,
            arm=interlock.state if interlock else "held",
            cause=self._cause,
            problems=tuple(problem[:MAX_PROBLEM_CHARACTERS] for problem in problems),
            stage=self._stage,
            is_calibrating=self.site.limits is None,
            has_console=bool(interlock and interlock.rig.console),
            is_console_driving=self.is_console_driving,
            tool=tuple(interlock.position.round(5).tolist()) if interlock and is_still else None,
            wants_demonstration=self._wants_demonstration,
        )

    def _note_hold(self, cause: str) -> None:
        with self._lock:
            self._cause, self._turn = cause, uuid4()
            if self._stage == "idle":
                self._command = None
        self._link.wake()

    def _receive(self, message: Operate | Stop) -> None:
        interlock = self.site.interlock
        if isinstance(message, Stop):
            cause = f"{message.by} pressed Stop."
            interlock.hold(cause, insist=True) if interlock else self._note_hold(cause)
            return
        with self._lock:
            if message.turn != self._turn or message.command not in _COMMANDS_BY_STAGE[self._stage]:
                return
            self._turn = uuid4()
            if message.command != "arm":
                self._command = message
            elif interlock:
                connection = self._link.orders.connection
                interlock.permit(lambda: self._server_fault(connection))
        self._link.wake()

    def _server_fault(self, connection: int) -> str | None:
        orders = self._link.orders
        if orders.stop:
            return "The gateway was stopped."
        if not orders.directive or orders.connection != connection:
            return "The link to the server was lost."
        return "An administrator paused it." if orders.directive.paused else None
