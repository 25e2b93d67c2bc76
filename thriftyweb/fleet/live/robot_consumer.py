"""A robot's socket."""

import asyncio

from django.db import Error as DatabaseError

from robots import protocol
from robots.protocol import Hello, LeaseEnded, Problem, ProtocolError, Status
from robots.tasks import TASKS
from thrifty.errors import ThriftyError
from thriftyweb.accounts.secrets import hash_secret
from thriftyweb.fleet import admission, drivability
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.consumer import LiveConsumer
from thriftyweb.fleet.live.credentials import Credentials
from thriftyweb.fleet.live.peers import RobotPeer
from thriftyweb.fleet.live.robot_side import RobotSide
from thriftyweb.fleet.models import Robot
from thriftyweb.training import jobs
from thriftyweb.training.tasks import inputs

HELLO_PATIENCE_S = 20
OVERLOADED = "The server is overloaded, and takes no more robots for now."
REFUSAL_DELAY_S = 5.0  # A robot connects again after half a second, which would add to the load.
TEXT_WEIGHT = 4  # Text and views are parsed, which costs more than passing pictures on.


class RobotConsumer(LiveConsumer):
    incoming = protocol.FromRobot
    max_characters = protocol.MAX_ROBOT_TEXT_CHARACTERS
    robot: Robot
    peer: RobotPeer | None = None

    def __init__(self, side: RobotSide) -> None:
        super().__init__()
        self.side = side

    async def identify(self, credentials: Credentials) -> bool:
        if self.peer:  # Only its hello needs the whole row.
            if self.robot.token_hash in self.side.token_hashes:
                return True
            return await database.read(Robot.with_token_hash(self.robot.token_hash).exists)
        if robot := await database.read(credentials.robot):
            self.robot = robot
        return robot is not None

    def is_too_soon(self, credentials: Credentials) -> bool:
        token = credentials.token
        return bool(token) and not self.side.connections[hash_secret(token or "")].try_to_spend()

    def join(self) -> None:
        def close_if_silent() -> None:
            if not self.peer:
                self.outbox.close(protocol.CLOSE_TRY_AGAIN)

        asyncio.get_running_loop().call_later(HELLO_PATIENCE_S, close_if_silent)

    def leave(self) -> None:
        if self.peer:
            self.side.remove(self.peer)

    async def receive(self, text_data: str | None = None, bytes_data: bytes | None = None) -> None:
        if text_data and not self.peer and (cause := admission.wrong_version(text_data)):
            self.turn_away(protocol.CLOSE_REFUSED, Problem(code="forbidden", detail=cause))
        await super().receive(text_data, bytes_data)
        # Nothing more is read from the socket meanwhile. Even no wait lets the others go first.
        await asyncio.sleep(self._rest_s(text_data, bytes_data or b""))

    def _rest_s(self, text: str | None, frame: bytes) -> float:
        """Return how long the robot must wait after this message, to stay within its share."""
        parsed = len(text or "") + min(int.from_bytes(frame[:4], "big"), len(frame))
        rest_s = self.side.traffic[self.robot.pk].spend(len(frame) + TEXT_WEIGHT * parsed)
        return rest_s if text is None else max(rest_s, self.side.texts[self.robot.pk].spend())

    async def handle(self, message: protocol.FromRobot) -> None:
        if isinstance(message, Hello):
            await self._greet(message)
            return
        peer = self._greeted_peer()
        match message:
            case Status():
                self.side.report(peer, message)
            case LeaseEnded() if peer.grant and peer.grant.id == message.lease:
                self.side.end(peer, message.ending, message.journal)

    def handle_binary(self, data: bytes) -> None:
        peer = self._greeted_peer()
        try:
            view, pictures = protocol.unpack_frame(data)
        except ProtocolError:
            self.outbox.put(protocol.FrameAck(robot=peer.id))  # Or it would never send another.
            raise
        if view.replay is None:
            self.side.acknowledge(peer, view)
        self.side.publish(peer, view, pictures)

    def _greeted_peer(self) -> RobotPeer:
        if not self.peer:
            raise ProtocolError("Send hello first.")
        if not self.side.holds(self.peer):
            raise ProtocolError("Another connection has replaced this one.")
        return self.peer

    def _refuse_for_now(self) -> None:
        """Robots of every release log the reason with which a socket closes, and try again."""
        self.side.shedding.refusals += 1
        self._is_closing, self.close_reason = True, OVERLOADED
        self.outbox.put(Problem(code="unavailable", detail=OVERLOADED))
        loop = asyncio.get_running_loop()
        loop.call_later(REFUSAL_DELAY_S, self.outbox.close, protocol.CLOSE_TRY_AGAIN)

    async def _greet(self, hello: Hello) -> None:
        if self.peer:
            raise ProtocolError("Send hello only once.")
        # A real robot that has joined before needs its link, or Stop could not reach it.
        if not (self.side.shedding.level.admits_robots or self.robot.is_real):
            self._refuse_for_now()
            return
        try:
            # A built-in task needs no write, which might wait for a lock.
            run = database.read if hello.task in TASKS else database.write
            task = await run(admission.admit, self.robot, hello)
            if news := inputs.news_of(self.robot, hello):
                await database.write(inputs.take_note, self.robot, news)
            if await database.read(jobs.is_untried, task.name):  # It may have a script.
                await database.write(jobs.request_training, task.name)
        except ThriftyError as error:
            self.turn_away(protocol.CLOSE_REFUSED, Problem(code="forbidden", detail=str(error)))
            return
        except DatabaseError:
            self.outbox.close(protocol.CLOSE_TRY_AGAIN)
            return
        self.outbox.put(protocol.Accepted(name=self.robot.name, uid=self.robot.uid))
        facts = drivability.facts_of(self.robot, hello, task)
        self.peer = RobotPeer(
            id=self.robot.pk,
            name=self.robot.name,
            task=task,
            outbox=self.outbox,
            is_real=bool(facts["is_real"]),
            reports_holds=hello.is_real is not None,
            knows_ceiling=hello.knows_ceiling,
        )
        said = {"knows_ceiling": hello.knows_ceiling, "checkpoint": hello.checkpoint}
        self.side.add(self.peer, facts | said)
