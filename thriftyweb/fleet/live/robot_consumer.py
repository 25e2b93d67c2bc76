"""A robot's socket."""

from robots import protocol
from robots.protocol import Hello, LeaseEnded, Problem, ProtocolError, Status
from robots.tasks import get_task
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.consumer import LiveConsumer
from thriftyweb.fleet.live.credentials import Credentials
from thriftyweb.fleet.live.peers import RobotPeer
from thriftyweb.fleet.models import Robot


class RobotConsumer(LiveConsumer):
    incoming = protocol.FromRobot
    robot: Robot
    peer: RobotPeer | None = None

    async def identify(self, credentials: Credentials) -> bool:
        if robot := await database.read(credentials.robot):
            self.robot = robot
        return robot is not None

    def leave(self) -> None:
        if self.peer:
            self.hub.remove_robot(self.peer)

    async def handle(self, message: protocol.FromRobot) -> None:
        if isinstance(message, Hello):
            self._greet(message)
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

    def _greet(self, hello: Hello) -> None:
        if self.peer:
            raise ProtocolError("Send hello only once.")
        if mismatch := self._mismatch(hello):
            self.turn_away(protocol.CLOSE_REFUSED, Problem(code="forbidden", detail=mismatch))
            return
        self.outbox.put(protocol.Accepted(name=self.robot.name, uid=self.robot.uid))
        self.peer = RobotPeer(id=self.robot.pk, task=get_task(self.robot.task), outbox=self.outbox)
        self.hub.add_robot(self.peer)

    def _mismatch(self, hello: Hello) -> str | None:
        if hello.protocol != protocol.VERSION:
            return f"It speaks protocol {hello.protocol}, and the server {protocol.VERSION}."
        if hello.task != self.robot.task:
            return f"{self.robot} is registered for {self.robot.task}, not {hello.task!r}."
        task = get_task(self.robot.task)
        found = hello.observation_size, hello.action_size
        expected = task.observation_size, task.action_size
        if found != expected:
            return f"Its observation and action sizes are {found}, but {task.name} has {expected}."
        return None
