"""A supervisor's socket, driven one message at a time, for benchmarks and tests."""

from typing import Any, TypeVar

from websockets.sync.client import ClientConnection

from robots import protocol
from robots.protocol import Claim, Fleet, FrameAck, Granted, View

_Message = TypeVar("_Message", bound=protocol.Message)

PATIENCE_S = 120
PING_S = 1


class SupervisorClient:
    def __init__(self, socket: ClientConnection) -> None:
        self._socket = socket
        self.pictures: list[bytes] = []
        self.fleet: Fleet = self.expect(Fleet)

    def send(self, message: protocol.Message) -> None:
        self._socket.send(protocol.encode(message))

    def receive(self) -> Any:
        """Return the next message or view. Pings meanwhile, as a browser does."""
        for _ in range(PATIENCE_S // PING_S):
            try:
                data = self._socket.recv(PING_S)
            except TimeoutError:
                self.send(protocol.Ping())
                continue
            if isinstance(data, bytes):
                view, self.pictures = protocol.unpack_frame(data)
                self.send(FrameAck(robot=view.robot))
                return view
            message = protocol.decode(data, protocol.ToSupervisor)
            if isinstance(message, Fleet):
                self.fleet = message
            if not isinstance(message, protocol.Pong):
                return message
        raise TimeoutError("The server sent nothing.")

    def expect(self, kind: type[_Message]) -> _Message:
        while not isinstance(message := self.receive(), kind):
            if isinstance(message, protocol.Problem):
                raise protocol.ProtocolError(message.detail)
        return message

    def claim(self, claim: Claim) -> View:
        """Return the first view that waits for an action."""
        self.send(claim)
        lease = self.expect(Granted).lease
        while not (isinstance(view := self.receive(), View) and view.lease == lease):
            pass
        return view

    def act(self, view: View, action: list[float]) -> View:
        """Answer a view, and return the one that shows the result."""
        assert view.lease
        self.send(protocol.Act(lease=view.lease, step=view.step, action=action))
        while True:
            result = self.receive()
            if isinstance(result, View) and (result.robot, result.step) == (
                view.robot,
                view.step + 1,
            ):
                return result
            if isinstance(result, protocol.Problem):
                raise protocol.ProtocolError(result.detail)
