"""The robot's WebSocket. It reconnects by itself, and the episode loop never waits on it."""

import contextlib
import logging
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus

from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection

from robots import protocol
from robots.agent._sender import Sender
from robots.agent.server import PING_S, RETRY_S, Server
from robots.protocol import (
    Accepted,
    Act,
    Directive,
    FrameAck,
    Hello,
    Operate,
    Problem,
    Release,
    Replay,
    Status,
    Stop,
    Streams,
)
from thrifty.errors import ThriftyError

logger = logging.getLogger(__name__)

_LAST_WORDS_S = 1.0  # How long closing waits for a real-time robot's last messages to leave.


@dataclass(frozen=True)
class Orders:
    """What the server wants now. Replaced whole, so the loop can compare it with the last."""

    directive: Directive | None = None  # None while the link is down.
    connection: int = 0  # Counts connections.
    stop: bool = False


class Link:
    def __init__(self, server: Server, hello: Hello, ping_s: float = PING_S) -> None:
        self.orders = Orders()
        self.identity: Accepted | None = None
        self.refusal: ThriftyError | None = None
        self.on_replay: Callable[[], None] = lambda: None  # Must return at once.
        self.on_command: Callable[[Operate | Stop], None] = lambda _: None  # Likewise.
        self.on_drop: Callable[[], None] = lambda: None  # Likewise.
        self.on_act: Callable[[Act], None] | None = None  # Likewise. `wait` then returns no act.
        self.standing: Directive | None = None  # The last directive, even if the link is down.
        self._server = server
        self.hello = hello
        self._ping_s = ping_s
        self._changed = threading.Condition()
        self._stopping = threading.Event()
        self._inputs: deque[Act | Release] = deque()
        self._socket: ClientConnection | None = None
        self._status: Status | None = None
        self._next_frame: bytes | None = None
        self._frame_in_flight = False
        self._last_problem = "no reason given"
        self._is_real_time = self._is_closed = False
        self._sender: Sender | None = None  # Of a real-time robot, while its link is up.

    def start(self) -> None:
        threading.Thread(target=self._stay_connected, name="link", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()
        self._set_directive(None)

    def close(self) -> None:
        self.stop()
        self._is_closed = True
        if sender := self._sender:
            sender.close(_LAST_WORDS_S)
        if socket := self._socket:
            socket.close()

    def wait(self, seen: Orders, timeout_s: float | None = None) -> Act | Release | None:
        """Wait for the orders to differ from `seen`, or for an input, which is returned."""
        with self._changed:
            self._changed.wait_for(lambda: self._inputs or self.orders is not seen, timeout_s)
            # New orders first: they may grant or end the lease that an input names.
            return self._inputs.popleft() if self._inputs and self.orders is seen else None

    def wake(self) -> None:
        """End any `wait`, for news that did not come from the server."""
        with self._changed:
            self._set_directive(self.orders.directive)

    def report(self, status: Status) -> None:
        with self._changed:
            if status != self._status:
                self._status = status
                self.send(status)

    def show(self, frame: bytes) -> None:
        """Send a frame once the last is acknowledged, unless a newer one replaces it first."""
        with self._changed:
            self._next_frame = frame
            self._send_frame()

    def send(self, message: protocol.Message | bytes) -> None:
        """Lost if the link is down; the server then ends the lease, and status is sent again."""
        data = message if isinstance(message, bytes) else protocol.encode(message)
        if self._is_real_time:
            if sender := self._sender:
                sender.send(data)
        elif socket := self._socket:
            with contextlib.suppress(ConnectionClosed):
                socket.send(data)

    def _go_real_time(self) -> None:
        """From now on, no call waits for the network. Frames go to `_sender`, not to `show`."""
        with self._changed:
            if self._socket and not self._sender:
                self._sender = Sender(self._socket)
            self._is_real_time = True

    def _send_frame(self) -> None:
        if self._next_frame and not self._frame_in_flight:
            self.send(self._next_frame)
            self._next_frame, self._frame_in_flight = None, True

    def _set_directive(self, directive: Directive | None, connected: bool = False) -> None:
        with self._changed:
            stop = self._stopping.is_set()
            self.orders = Orders(directive, self.orders.connection + connected, stop)
            self._changed.notify_all()

    def _stay_connected(self) -> None:
        is_reported, last_reason = False, ""
        while not self._stopping.is_set():
            connections = self.orders.connection
            try:
                with self._server.socket(protocol.ROBOT_PATH, self._ping_s) as socket:
                    self._listen(socket)
            except (OSError, WebSocketException, protocol.ProtocolError) as error:
                reason = (
                    error.rcvd.reason if isinstance(error, ConnectionClosed) and error.rcvd else ""
                )
                if reason and reason != last_reason:  # Such as that the server is overloaded.
                    is_reported, last_reason = False, reason
                if cause := self._final_cause(error):
                    self.refusal = ThriftyError(cause)
                    self._stopping.set()
                elif not self._stopping.is_set() and (
                    not is_reported or self.orders.connection != connections
                ):
                    logger.warning("No link to %s (%s). Trying again.", self._server.url, error)
                    is_reported = True
            with self._changed:
                self._socket = self._sender = None
                self._inputs.clear()
                self._set_directive(None)
            self._stopping.wait(RETRY_S)

    def _listen(self, socket: ClientConnection) -> None:
        try:
            socket.send(protocol.encode(self.hello))
            while True:
                self._receive(socket, protocol.decode(self._next(socket), protocol.ToRobot))
        finally:  # Before the socket is closed, which can take a second.
            if self._socket and not self._stopping.is_set():
                self.on_drop()
            if sender := self._sender:
                sender.close(0)

    def _next(self, socket: ClientConnection) -> str | bytes:
        """A blocked send also blocks the library's pings, so it would never notice a dead link."""
        while self._is_real_time:
            with contextlib.suppress(TimeoutError):
                return socket.recv(self._ping_s / 4)
            if self._sender and self._sender.blocked_s > 2 * self._ping_s:
                raise TimeoutError("the network takes no more data")
        return socket.recv()

    def _final_cause(self, error: Exception) -> str | None:
        if isinstance(error, InvalidStatus) and error.response.status_code == HTTPStatus.FORBIDDEN:
            return f"{self._server.url} does not accept this token as a robot's."
        if isinstance(error, ConnectionClosed) and error.rcvd:
            return {
                protocol.CLOSE_REFUSED: f"The server refused this robot: {self._last_problem}",
                protocol.CLOSE_REPLACED: "Another process connected with this robot's token.",
                protocol.CLOSE_SIGNED_OUT: "This robot's token is no longer valid.",
            }.get(error.rcvd.code)
        return None

    def _receive(self, socket: ClientConnection, message: protocol.ToRobot) -> None:
        if isinstance(message, Operate | Stop):
            self.on_command(message)  # Outside the lock, which a slow send may be holding.
            return
        if isinstance(message, Act) and self.on_act:
            self.on_act(message)
            return
        with self._changed:
            match message:
                case Accepted():
                    if self.identity:
                        logger.info("The link to %s is back.", self._server.url)
                    self.identity, self._socket = message, socket
                    self._sender = Sender(socket) if self._is_real_time else None
                    self._next_frame, self._frame_in_flight = None, False
                    self._set_directive(None, connected=True)
                    if self._status:
                        self.send(self._status)
                case Directive():
                    self.standing = message
                    self._set_directive(message)
                case Streams() if self._sender:
                    self._sender.wanted = message
                case Replay():
                    self.on_replay()
                case FrameAck() if self._sender:
                    self._sender.acknowledge()
                case FrameAck():
                    self._frame_in_flight = False
                    self._send_frame()
                case Problem():
                    self._last_problem = message.detail
                    if self._socket:
                        logger.warning("The server refused a message: %s", message.detail)
                case Act() | Release():
                    self._inputs.append(message)
                    self._changed.notify_all()
