"""The socket of a browser, or of a script that acts as one."""

import time
from uuid import UUID

from django.db import Error as DatabaseError

from robots import protocol
from robots.protocol import (
    Act,
    Claim,
    FrameAck,
    Operate,
    PassOn,
    Ping,
    Problem,
    Release,
    Replay,
    SetAway,
    View,
    Watch,
)
from robots.tasks import TASKS
from thriftyweb.accounts.models import User
from thriftyweb.fleet import dispatch, team
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.consumer import LiveConsumer, RefusedError
from thriftyweb.fleet.live.credentials import Credentials
from thriftyweb.fleet.live.peers import Drive, SupervisorPeer
from thriftyweb.fleet.live.stop_relay import StopRelay
from thriftyweb.fleet.live.supervisor_side import SupervisorSide
from thriftyweb.gateway import operating


class SupervisorConsumer(LiveConsumer):
    incoming = protocol.FromSupervisor
    user: User

    def __init__(self, side: SupervisorSide, stops: StopRelay) -> None:
        super().__init__()
        self.side, self.stops = side, stops
        self.peer = SupervisorPeer(outbox=self.outbox)

    async def identify(self, credentials: Credentials) -> bool:
        user = await database.read(credentials.user)
        if not user:
            return False
        self.user = user
        if not user.can_drive:
            self.side.end(self.peer, "revoked")
        return True

    def join(self) -> None:
        query = self.scope.get("query_string", b"").decode("latin1").split("&")
        self.outbox.takes_changes = protocol.CHANGES_QUERY in query
        if protocol.CALLS_QUERY in query:
            self.peer.calls_of = self.user.username
        else:
            welcome = protocol.Welcome(
                protocol=protocol.VERSION,
                username=self.user.username,
                can_drive=self.user.can_drive,
                tasks=list(map(protocol.TaskInfo.of, TASKS.values())),
                is_administrator=self.user.is_administrator,
            )
            self.outbox.put(welcome)
        self.side.add(self.peer, self.user)

    def leave(self) -> None:
        self.side.remove(self.peer)

    async def handle(self, message: protocol.FromSupervisor) -> None:
        self.peer.heard_at = time.monotonic()
        match message:
            case Act():
                self._act(message)
            case FrameAck():
                if self.outbox.acknowledge(message.robot):
                    self.forgive_message()  # A large fleet makes many.
            case Ping():
                self.answer_ping(message)
            case Watch():
                self.side.watch(self.peer, message)
            case Release():
                self._release(message)
            case _:
                await self._arrange(message)

    async def _arrange(self, message: Claim | PassOn | SetAway | Replay | Operate) -> None:
        if not self.user.can_drive and not isinstance(message, Replay):
            raise RefusedError(Problem(code="forbidden", detail="Viewers can watch, not drive."))
        if isinstance(message, Claim) and message.force and not self.user.is_administrator:
            detail = "Only an administrator can take a robot from its driver."
            raise RefusedError(Problem(code="forbidden", detail=detail))
        try:
            match message:
                case Claim():
                    await self.side.claim(self.peer, self.user, message)
                case PassOn():
                    await self.side.change(dispatch.pass_on, self.user, message.robot)
                case SetAway():
                    await self.side.change(team.set_away, self.user, message.away)
                case Replay():
                    self.peer.replay_of = message.robot
                    await self.side.order(message)
                case Operate():
                    await database.read(operating.check_right, self.user, message, self.peer.id)
                    if message.command == "arm":
                        await self.stops.record()  # Or an earlier press could land afterwards.
                        await self.side.change(operating.record_arming, self.user, message.robot)
                    await self.side.order(message)
        except dispatch.UnavailableError as error:
            raise RefusedError(Problem(code="unavailable", detail=str(error))) from error
        except DatabaseError as error:
            detail = "The database does not answer. Try again."
            raise RefusedError(Problem(code="unavailable", detail=detail)) from error
        self.peer.heard_at = time.monotonic()

    def _act(self, act: Act) -> None:
        drive, view = self._current(act.lease)
        if len(act.action) != (size := drive.action_size):
            raise protocol.ProtocolError(f"An action has {size} numbers, not {len(act.action)}.")
        if act.input != "keys" and not view.real_time:
            raise protocol.ProtocolError(f'Only a real-time robot takes the input "{act.input}".')
        # A real-time robot has moved on by now, and judges for itself whether the input is late.
        is_due = act.step == view.step and act.step != drive.answered_step
        if view.outcome or not (act.step <= view.step if view.real_time else is_due):
            detail = f"The robot is not waiting for step {act.step}."
            raise RefusedError(Problem(code="stale", detail=detail))
        drive.answered_step, drive.acted_at = act.step, time.monotonic()
        self.side.steer(drive, act)

    def _release(self, release: Release) -> None:
        drive, view = self._current(release.lease)
        choices = ["hand_back", "give_up"]
        if view.is_demonstration:
            choices = ["keep", "discard"] if view.outcome else ["discard"]
        if view.start_picture is not None:
            choices.append("keep")
        if view.takes_verdict:
            choices += ["success", "failure"]
        if release.choice not in choices:
            detail = f"Choose {' or '.join(choices)} here, not {release.choice}."
            raise RefusedError(Problem(code="stale", detail=detail))
        drive.acted_at = time.monotonic()  # Setting a scene up can take minutes.
        self.side.steer(drive, release)

    def _current(self, lease: UUID) -> tuple[Drive, View]:
        drive = self.peer.drive
        if not drive or drive.lease != lease:
            raise RefusedError(Problem(code="stale", detail="You do not hold that lease."))
        view = drive.view
        if not view or view.lease != lease:
            raise RefusedError(Problem(code="stale", detail="The robot is not ready for you yet."))
        return drive, view
