"""A robot's socket."""

from robots import protocol
from robots.protocol import Hello, LeaseEnded, Problem, ProtocolError, Status
from robots.tasks import TASKS
from thrifty.errors import ThriftyError
from thriftyweb.fleet import admission
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.consumer import LiveConsumer
from thriftyweb.fleet.live.credentials import Credentials
from thriftyweb.fleet.live.hub import Hub
from thriftyweb.fleet.live.peers import RobotPeer
from thriftyweb.fleet.models import Robot


class RobotConsumer(LiveConsumer):
    incoming = protocol.FromRobot
    max_characters = protocol.MAX_ROBOT_TEXT_CHARACTERS
    robot: Robot
    peer: RobotPeer | None = None

    def __init__(self, hub: Hub) -> None:
        super().__init__()
        self.hub = hub

    async def identify(self, credentials: Credentials) -> bool:
        if robot := await database.read(credentials.robot):
            self.robot = robot
        return robot is not None

    def leave(self) -> None:
        if self.peer:
            self.hub.remove_robot(self.peer)

    async def handle(self, message: protocol.FromRobot) -> None:
        if isinstance(message, Hello):
            await self._greet(message)
            return
        peer = self._greeted_peer()
        match message:
            case Status():
                self.hub.report(peer, message)
            case LeaseEnded() if peer.drive and peer.drive.grant.id == message.lease:
                self.hub.end(peer.drive, message.ending)

    def handle_binary(self, data: bytes) -> None:
        peer = self._greeted_peer()
        try:
            view, pictures = protocol.unpack_frame(data)
        except ProtocolError:
            self.outbox.put(protocol.FrameAck(robot=peer.id))  # Or it would never send another.
            raise
        if view.replay is None:
            self.outbox.put(protocol.FrameAck(robot=peer.id))
            self.hub.publish(peer, view, pictures)
        else:
            self.hub.publish_replay(peer, view, pictures)

    def _greeted_peer(self) -> RobotPeer:
        if not self.peer:
            raise ProtocolError("Send hello first.")
        if not self.hub.holds(self.peer):
            raise ProtocolError("Another connection has replaced this one.")
        return self.peer

    async def _greet(self, hello: Hello) -> None:
        if self.peer:
            raise ProtocolError("Send hello only once.")
        try:
            # A built-in task needs no write, which might wait for a lock.
            run = database.read if hello.task in TASKS else database.write
            task = await run(admission.admit, self.robot, hello)
        except ThriftyError as error:
            self.turn_away(protocol.CLOSE_REFUSED, Problem(code="forbidden", detail=str(error)))
            return
        self.outbox.put(protocol.Accepted(name=self.robot.name, uid=self.robot.uid))
        self.peer = RobotPeer(id=self.robot.pk, task=task, outbox=self.outbox)
        self.hub.add_robot(self.peer)
