"""Sends a camera's frames as LeRobot's `zmq` camera reads them.

That is the only camera of LeRobot's that needs no device: its OpenCV camera refuses a stream,
whose size it cannot set. Publishing takes only the greeting and the framing of ZMTP 3.0.
"""

import base64
import contextlib
import json
import socket
import threading
import time

import simplejpeg

from robots._so101_emulator.camera_process import FPS
from thrifty.arrays import Image

JPEG_QUALITY = 90
_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")
_READY = b"\x05READY\x0bSocket-Type\x00\x00\x00\x03PUB"
HANDSHAKE = _GREETING + bytes((4, len(_READY))) + _READY
_LONG_FRAME = b"\x02"


class Publisher:
    """Sends each reader `FPS` frames a second, and repeats one if no new picture has come."""

    def __init__(self, name: str, listener: socket.socket, first: Image) -> None:
        self.name = name
        self.readers: set[socket.socket] = set()
        self.publish(first)
        threading.Thread(target=self._accept, args=(listener,), daemon=True).start()

    def publish(self, picture: Image) -> None:
        # LeRobot decodes with OpenCV, and takes its blue, green and red for red, green and blue.
        jpeg = simplejpeg.encode_jpeg(picture, JPEG_QUALITY, "BGR", "420", fastdct=True)
        images = {self.name: base64.b64encode(jpeg).decode()}
        body = json.dumps({"timestamps": {self.name: time.time()}, "images": images}).encode()
        self._frame = _LONG_FRAME + len(body).to_bytes(8, "big") + body

    def _accept(self, listener: socket.socket) -> None:
        while True:
            threading.Thread(target=self._feed, args=(listener.accept()[0],), daemon=True).start()

    def _feed(self, reader: socket.socket) -> None:
        self.readers.add(reader)
        with reader, contextlib.suppress(OSError):
            reader.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            reader.sendall(HANDSHAKE)
            while True:
                time.sleep(-time.monotonic() % (1 / FPS))
                reader.sendall(self._frame)
        self.readers.discard(reader)
