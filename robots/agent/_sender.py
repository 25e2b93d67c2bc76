"""Sends a real-time robot's messages in order from a thread of its own, so that nobody waits."""

import contextlib
import math
import queue
import threading
import time
from socket import SHUT_RDWR

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import ClientConnection

from robots._flow import WORST, Ladder, Window
from robots.protocol import Streams

PRESENT_S = 1.5  # A viewer who was sent a frame within this time counts as still watching.
NEAR_S = 0.02  # A server with a longer round trip is probably behind a narrow link.


class Sender:
    """Sends the messages of one connection, and measures the uplink by timing its frames."""

    def __init__(self, socket: ClientConnection) -> None:
        self.wanted = Streams(jpegs="full", are_jpegs_for_driver=True)  # Until the server says.
        self._drivers, self._others = Ladder(), Ladder()
        self._sent_at = {True: -math.inf, False: -math.inf}  # By whether it was for the driver.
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

    def floor(self, is_for_driver: bool) -> int:
        """Return the best level that the uplink allows. The others give way to the driver."""
        with self._acknowledged:
            if is_for_driver:
                return self._drivers.level
            is_joining = not self._is_present(False) and self._window.round_trip_s > NEAR_S
            if self._is_present(True) and (self._drivers.level or is_joining):
                self._others.level = WORST
            return self._others.level

    def send_frame(self, frame: bytes, is_for_driver: bool) -> None:
        with self._acknowledged:
            self._sent_at[is_for_driver] = now = time.monotonic()
            self._window.note_sent(len(frame), now)
            self.send(frame)

    def acknowledge(self) -> None:
        with self._acknowledged:
            if (took_s := self._window.acknowledge(now := time.monotonic())) is not None:
                has_others = self._is_present(False)
                if self._is_present(True) and (not has_others or self._others.level == WORST):
                    self._drivers.note(took_s, self._window.round_trip_s, now)
                if has_others and not (self._is_present(True) and self._drivers.level):
                    self._others.note(took_s, self._window.round_trip_s, now)
            self._acknowledged.notify_all()

    def close(self, timeout_s: float) -> None:
        """Send the queued messages, and cut the connection if that takes over `timeout_s`."""
        self._waiting.put(None)
        self._thread.join(timeout_s)
        if self._thread.is_alive():
            # A blocked send holds the library's lock, so its own `close` would block too.
            with contextlib.suppress(OSError):
                self._socket.socket.shutdown(SHUT_RDWR)

    def _is_present(self, is_driver: bool) -> bool:
        return time.monotonic() - self._sent_at[is_driver] < PRESENT_S

    def _run(self) -> None:
        with contextlib.suppress(ConnectionClosed):
            while (data := self._waiting.get()) is not None:
                self._busy_since = time.monotonic()
                self._socket.send(data)
                self._busy_since = None
