"""Gives a page a serial port that is a pseudo-terminal, such as the emulator's leader arm.

Chromium lists only the ports that the kernel describes as devices, and no test can answer its
chooser. So a stand-in for `navigator.serial` carries the bytes, and knows nothing of servos.
"""

import contextlib
import os
import select
import threading
import time
from pathlib import Path

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

STAND_IN = Path(__file__).with_suffix(".js").read_text()


class SerialPort:
    """The cable is in while `path` can be opened. Use it in a `with` block."""

    def __init__(self, path):
        self.path = path
        self.mangle = lambda data: [data]  # From what the device sent, to what the page gets.
        self._server = serve(self._carry, "127.0.0.1", 0, compression=None, ping_interval=None)
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown()

    @property
    def tab_options(self):
        """For `open_tab`. The page's own policy would let it reach no other port."""
        url = f"ws://127.0.0.1:{self._server.socket.getsockname()[1]}"
        return {"before_load": STAND_IN.replace("BRIDGE_URL", url), "bypass_csp": True}

    def _carry(self, socket):
        device = None

        def write():
            with contextlib.suppress(ConnectionClosed):
                for data in socket:
                    with contextlib.suppress(OSError, TypeError):  # It is unplugged.
                        os.write(device, data)

        (writer := threading.Thread(target=write, daemon=True)).start()
        with contextlib.suppress(ConnectionClosed):
            while writer.is_alive():
                try:
                    device = os.open(self.path, os.O_RDWR | os.O_NOCTTY)
                except OSError:
                    time.sleep(0.05)
                    continue
                try:
                    socket.send("connect")
                    self._read(device, socket, writer)
                finally:
                    closing, device = device, None
                    os.close(closing)
                socket.send("disconnect")

    def _read(self, device, socket, writer):
        with contextlib.suppress(OSError):
            while writer.is_alive():
                if select.select([device], [], [], 0.1)[0]:
                    if not (data := os.read(device, 4096)):
                        return
                    for piece in self.mangle(data):
                        socket.send(piece)
