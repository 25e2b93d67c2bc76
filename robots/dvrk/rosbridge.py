"""A client for rosbridge. It never reconnects, so no message outlives its connection."""

import contextlib
import logging
import socket
import struct
import threading
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import Future
from itertools import count
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import urlsplit

import msgspec
from websockets.exceptions import ConnectionClosed, WebSocketException
from websockets.sync.client import connect

from thrifty.errors import ThriftyError

logger = logging.getLogger(__name__)

Message: TypeAlias = dict[str, Any]

MAX_MESSAGE_BYTES = 64 * 2**20  # A raw 4K image, in base64.
CONNECT_TIMEOUT_S = 3
PING_S = 1
PONG_TIMEOUT_S = 3
SERVICE_TIMEOUT_S = 3.0
MAX_UNFINISHED = 8  # Messages of which some fragments have come.
LOST = "The link to rosbridge was lost."


class RosError(ThriftyError):
    """rosbridge cannot be reached, or a topic or service does not work as expected."""


class Topic(NamedTuple):
    """The name and message type of a ROS topic."""

    name: str
    type: str  # As pkg/Type, which both versions of ROS accept.


def check_url(url: str) -> None:
    """Raise `ThriftyError` unless this is a ws:// or wss:// address with a host."""
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("ws", "wss") and parts.hostname and parts.port != 0:
            return
    raise ThriftyError(f"Expected a rosbridge like ws://127.0.0.1:9090, not {url!r}.")


def stamp_of(message: Message) -> tuple[int, int]:
    """Return a message's (seconds, nanoseconds). Compare them only with other ROS stamps."""
    stamp = message["header"]["stamp"]
    return (stamp["sec"], stamp["nanosec"]) if "sec" in stamp else (stamp["secs"], stamp["nsecs"])


class Rosbridge:
    """One connection. Subscribers are called on its reading thread, and must return at once."""

    def __init__(self, url: str) -> None:
        self._closing = contextlib.ExitStack()
        try:
            self._socket = self._closing.enter_context(
                connect(
                    url,
                    compression=None,
                    max_size=MAX_MESSAGE_BYTES,
                    open_timeout=CONNECT_TIMEOUT_S,
                    ping_interval=PING_S,
                    ping_timeout=PONG_TIMEOUT_S,
                    close_timeout=0.5,
                    proxy=None,
                    logger=_QUIET,
                )
            )
            # On closing, drop what is unsent. The dVRK would obey a move however late it came.
            no_linger = struct.pack("ii", 1, 0)
            self._socket.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_linger)
        except (OSError, WebSocketException) as error:
            raise RosError(f"Cannot connect to rosbridge at {url}: {error}.") from error
        self.is_open = True
        self._subscribers: dict[str, Callable[[Message], None]] = {}
        self._calls: dict[str, Future[Message]] = {}
        self._ids = count()
        self._fragments: dict[tuple[object, float], dict[int, str]] = {}
        threading.Thread(target=self._read, name="rosbridge", daemon=True).start()

    def close(self) -> None:
        self.is_open = False
        self._closing.close()

    def advertise(self, topic: Topic) -> None:
        """Advertise a topic unlatched, so that a restarted robot is not sent the last command."""
        self._send(op="advertise", topic=topic.name, type=topic.type, latch=False, queue_size=1)

    def publish(self, topic: Topic, message: Message) -> None:
        self._send(op="publish", topic=topic.name, msg=message)

    def subscribe(
        self, topic: Topic, receive: Callable[[Message], None], every_ms: int = 0
    ) -> None:
        """Call `receive` with each message, or with `every_ms`, with each period's newest.

        Never throttle a topic of events, since each of its messages matters.
        """
        self._subscribers[topic.name] = receive
        newest = {"throttle_rate": every_ms, "queue_length": 1} if every_ms else {}
        self._send(op="subscribe", topic=topic.name, type=topic.type, **newest)

    def call(self, service: str, timeout_s: float = SERVICE_TIMEOUT_S, **args: str) -> Message:
        call_id = f"call-{next(self._ids)}"
        reply = self._calls[call_id] = Future()
        try:
            self._send(op="call_service", id=call_id, service=service, args=args)
            answer = reply.result(timeout_s)
        except futures.TimeoutError:  # Not the built-in one before Python 3.11.
            raise RosError(f"The service {service} does not answer.") from None
        finally:
            del self._calls[call_id]
        if not answer.get("result"):
            raise RosError(f"The service {service} failed: {answer.get('values')!s:.240}")
        return answer.get("values") or {}

    def _send(self, **request: Any) -> None:
        if not self.is_open:
            raise RosError(LOST)
        try:
            self._socket.send(msgspec.json.encode(request), text=True)
        except ConnectionClosed as error:
            raise RosError(LOST) from error

    def _read(self) -> None:
        try:
            with contextlib.suppress(ConnectionClosed):
                while True:
                    self._receive(self._socket.recv(decode=False))
        finally:
            self.is_open = False
            for reply in list(self._calls.values()):
                if not reply.done():
                    reply.set_exception(RosError(LOST))

    def _receive(self, data: str | bytes) -> None:
        try:
            frame = msgspec.json.decode(data)
            if frame["op"] == "fragment":
                self._join(frame)
            elif frame["op"] == "publish" and (receive := self._subscribers.get(frame["topic"])):
                receive(frame["msg"])
            elif frame["op"] == "service_response" and (reply := self._calls.get(frame["id"])):
                reply.set_result(frame)
        except (msgspec.DecodeError, LookupError, TypeError, ValueError) as error:
            # It counts as silence, which the checks for staleness then report.
            logger.debug("Ignored a message from rosbridge: %r", error)

    def _join(self, fragment: Message) -> None:
        """Reassemble fragments. Published messages all have one id, and `total` is not whole."""
        key = fragment["id"], fragment["total"]
        parts = self._fragments.pop(key, {})
        if fragment["num"] in parts:  # The next message has begun, so the last one is lost.
            parts = {}
        parts[fragment["num"]] = fragment["data"]
        if len(parts) > fragment["total"] - 1:
            self._receive("".join(parts[number] for number in range(len(parts))))
            return
        self._fragments[key] = parts
        if len(self._fragments) > MAX_UNFINISHED:
            del self._fragments[next(iter(self._fragments))]


# A lost link is reported as the cause of a hold, without the library's traceback.
_QUIET = logging.getLogger(f"{__name__}.socket")
_QUIET.setLevel(logging.CRITICAL)
