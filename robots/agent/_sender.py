"""Sends a real-time robot's messages in order from a thread of its own, so that nobody waits."""

import contextlib
import queue
import threading
import time
from socket import SHUT_RDWR

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import ClientConnection

from robots._flow import Ladder, Window

UPLINK_LEVELS = 6


class Sender:
    """Serves one connection. It also measures the uplink, by the frames that it sends."""

    def __init__(self, socket: ClientConnection) -> None:
        self.ladder = Ladder(UPLINK_LEVELS)
        self._socket = socket
        self._waiting: queue.SimpleQueue[str | bytes | None] = queue.SimpleQueue()
        self._window = Window()
        self._acknowledged = threading.Condition()
        self._busy_since: float | None = None
        self._thread = threading.Thread(target=self._run, name="sender", daemon=True)
        self._thread.start()

    @property
    def blocked_s(self) -> float:
        """How long the network has been refusing the present message."""
        since = self._busy_since
        return 0.0 if since is None else time.monotonic() - since

    def send(self, data: str | bytes) -> None:
        self._waiting.put(data)

    def wait_for_room(self, timeout_s: float) -> bool:
        """Return whether the uplink can take another frame."""
        with self._acknowledged:
            return self._acknowledged.wait_for(
                lambda: self._window.has_room(time.monotonic()), timeout_s
            )

    def send_frame(self, frame: bytes) -> None:
        with self._acknowledged:
            self._window.note_sent(len(frame), time.monotonic())
            self.send(frame)

    def acknowledge(self) -> None:
        with self._acknowledged:
            if (took_s := self._window.acknowledge(now := time.monotonic())) is not None:
                self.ladder.note(took_s, self._window.round_trip_s, now)
            self._acknowledged.notify_all()

    def close(self, timeout_s: float) -> None:
        """Let what waits go out. If that takes too long, cut the connection."""
        self._waiting.put(None)
        self._thread.join(timeout_s)
        if self._thread.is_alive():
            # A blocked send holds the library's lock, so its own `close` would block too.
            with contextlib.suppress(OSError):
                self._socket.socket.shutdown(SHUT_RDWR)

    def _run(self) -> None:
        with contextlib.suppress(ConnectionClosed):
            while (data := self._waiting.get()) is not None:
                self._busy_since = time.monotonic()
                self._socket.send(data)
                self._busy_since = None
