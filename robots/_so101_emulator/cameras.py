"""The process that draws the cameras. It draws only those that are read, and only what is new."""

import json
import os
import signal
import socket
import sys
import threading
import time

import numpy as np

from robots._so101_emulator.camera_process import FPS, READY
from robots._so101_emulator.publisher import Publisher
from robots.sim.gl import choose_backend
from robots.sim.gl_thread import with_context
from thrifty.arrays import Floats
from thrifty.errors import ThriftyError

NICENESS = 5
UNSEEN = 1e-4  # A change of less than this, in [m] or [rad], is not worth a new picture.
HEAD_START = 1.3  # Drawing starts this many times as long before a frame as it last took.


class _States:
    """Keeps the newest state that the physics sent."""

    def __init__(self, link: socket.socket) -> None:
        self._link = link
        self._newest = link.recv(4096)
        threading.Thread(target=self._follow, daemon=True).start()

    def newest(self) -> Floats:
        return np.frombuffer(self._newest)

    def _follow(self) -> None:
        while True:
            self._newest = self._link.recv(4096)


def draw_for_ever(states: _States, listeners: dict[str, int], size: tuple[int, int]) -> None:
    choose_backend()
    from robots._so101_emulator.look import Renderer  # MuJoCo must come after its backend.

    renderer, state = Renderer(*size), states.newest()
    drawn = {
        Publisher(name, socket.socket(fileno=file), renderer.draw(state, name)): state
        for name, file in listeners.items()
    }
    # On Linux a priority is a thread's, so those that send the frames keep theirs.
    with_context(lambda: os.nice(NICENESS))
    print(READY, flush=True)
    took_s = 0.0
    while True:
        if (lead_s := HEAD_START * took_s) < 1 / FPS:
            time.sleep(-(time.monotonic() + lead_s) % (1 / FPS))
        start = time.monotonic()
        for camera, before in drawn.items():
            state = states.newest()
            if camera.readers and np.abs(state - before).max() > UNSEEN:
                camera.publish(renderer.draw(state, camera.name))
                drawn[camera] = state
        took_s = time.monotonic() - start


def _exit_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


def main() -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends us.
    os.environ.setdefault("LP_NUM_THREADS", "0")  # Software rendering keeps to one core.
    setup = json.loads(sys.argv[1])
    try:
        states = _States(socket.socket(fileno=setup["states"]))
        draw_for_ever(states, setup["listeners"], setup["size"])
    except ThriftyError as error:
        print(error, flush=True)


if __name__ == "__main__":
    main()
