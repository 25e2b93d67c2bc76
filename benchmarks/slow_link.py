"""A TCP proxy with the delay and bandwidth of a poor connection."""

import contextlib
import queue
import socket
import socketserver
import threading
import time
from collections.abc import Iterator
from typing import TypeAlias
from urllib.parse import urlsplit

ROUND_TRIP_S = 0.15
BYTES_PER_S = 1e6 / 8
PACKET_BYTES = 1460
_Packets: TypeAlias = queue.SimpleQueue[tuple[float, bytes] | None]  # With when each is due.


class _Wire:
    """One direction, which all connections share. Like a router's, its buffer drops nothing."""

    def __init__(self, bytes_per_s: float) -> None:
        self._bytes_per_s = bytes_per_s
        self._free_at, self._lock = 0.0, threading.Lock()

    def carry(self, source: socket.socket, target: socket.socket) -> None:
        packets: _Packets = queue.SimpleQueue()
        threading.Thread(target=self._deliver, args=(packets, target), daemon=True).start()
        with contextlib.suppress(OSError):
            while data := source.recv(PACKET_BYTES):
                with self._lock:
                    takes_s = len(data) / self._bytes_per_s
                    self._free_at = max(self._free_at, time.monotonic()) + takes_s
                    packets.put((self._free_at + ROUND_TRIP_S / 2, data))
        packets.put(None)

    def _deliver(self, packets: _Packets, target: socket.socket) -> None:
        with contextlib.suppress(OSError):
            for due_at, data in iter(packets.get, None):
                time.sleep(max(0, due_at - time.monotonic()))
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)


@contextlib.contextmanager
def slow_link_to(url: str, bytes_per_s: float = BYTES_PER_S) -> Iterator[str]:
    """Yield the address to use instead."""
    up, down = _Wire(bytes_per_s), _Wire(bytes_per_s)

    class Connection(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with socket.create_connection(("127.0.0.1", urlsplit(url).port)) as server:
                for end in (server, self.request):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=up.carry, args=(self.request, server), daemon=True).start()
                down.carry(server, self.request)
                time.sleep(2 * ROUND_TRIP_S)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Connection) as proxy:
        proxy.daemon_threads = True
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_address[1]}"
        finally:
            proxy.shutdown()
