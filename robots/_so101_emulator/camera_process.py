"""Starts the process that draws the cameras, and tells it where things are.

Drawing has a process of its own, at a lower priority, so that it never delays a bus or a tick.
"""

import contextlib
import json
import os
import socket
import subprocess
import sys

import numpy as np

from thrifty.arrays import Floats
from thrifty.errors import ThriftyError

FPS = 30
READY = "ready"


class CameraProcess:
    """A child process that draws the cameras from the states that it is shown."""

    def __init__(self, listeners: dict[str, socket.socket], size: tuple[int, int]) -> None:
        self.is_ready = False
        # Datagrams keep each state whole, and are lost when nobody takes them.
        self._states, theirs = socket.socketpair(type=socket.SOCK_DGRAM)
        self._states.setblocking(False)
        files = {name: listener.fileno() for name, listener in listeners.items()}
        setup = json.dumps({"states": theirs.fileno(), "listeners": files, "size": size})
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "robots._so101_emulator.cameras", setup],
                stdin=subprocess.PIPE,  # Its end is our end, even by `kill -9`.
                stdout=subprocess.PIPE,
                pass_fds=(theirs.fileno(), *files.values()),
            )
        assert self._process.stdout
        self._output = self._process.stdout.fileno()
        os.set_blocking(self._output, False)

    def show(self, qpos: Floats, plate_m: Floats) -> None:
        """Send a state without waiting. Raises `ThriftyError` if the cameras have failed."""
        with contextlib.suppress(OSError):
            self._states.send(np.concatenate((qpos, plate_m)).tobytes())
        with contextlib.suppress(BlockingIOError):
            said = os.read(self._output, 4096).decode(errors="replace").strip()
            if said != READY:
                cause = said.removeprefix(READY).strip() or "The cameras' process has ended."
                raise ThriftyError(f"{cause} With `--cameras none`, the arm runs without them.")
            self.is_ready = True

    def close(self) -> None:
        with self._states, self._process:
            self._process.kill()
