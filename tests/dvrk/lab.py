"""A lab on loopback: an emulator, a gateway, and links between them that can be made to fail."""

import contextlib
import os
import re
import socket
import subprocess
import threading
import time

from benchmarks.stack import THRIFTYWEB
from robots.dvrk.emulator.remote import do

PATIENCE_S = 120
# As slack as a profile allows, so that a busy test machine is not taken for a fault.
PATIENT_LIMITS = {"stale_pose_s": 3, "stale_image_s": 10, "move_timeout_s": 10}
FAST_LIMITS = {"speed_m_s": 0.05, "speed_ratio": 1}


def until(look, what=""):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := look()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what or look}."
        time.sleep(0.03)
    return found


@contextlib.contextmanager
def running(*arguments, stdout=None, **environment):
    # In a session of its own, Linux gives it a fair share of the cores beside other tests.
    process = subprocess.Popen(
        [*THRIFTYWEB, *arguments],
        env=os.environ | environment,
        stdout=stdout,
        text=True,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        process.terminate()  # Not SIGINT, which a run in the background ignores.
        process.communicate(timeout=PATIENCE_S)


class Emulator:
    def __init__(self, port):
        self.port, self.url = port, f"ws://127.0.0.1:{port}"

    def do(self, command="status"):
        return do(self.url, command)


@contextlib.contextmanager
def emulated(*options):
    arguments = "dvrk_emulator", "--port", "0", "--seed", "0", *options
    with running(*arguments, stdout=subprocess.PIPE) as process:
        yield Emulator(int(re.search(r":(\d+)$", process.stdout.readline())[1]))


class Cable:
    """Carries TCP to a port. Frozen, it keeps what it is sent, as a network that has gone quiet."""

    def __init__(self, port):
        self._target = port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._ends = []
        self._flowing = threading.Event()
        self._flowing.set()
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def freeze(self):
        self._flowing.clear()

    def thaw(self):
        self._flowing.set()

    def cut(self):
        """What it kept is lost. New connections work."""
        ends, self._ends = self._ends, []
        for end in ends:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        self._flowing.set()

    def close(self):
        self._listener.close()
        self.cut()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.create_connection(("127.0.0.1", self._target))
                self._ends += near, far
                for pair in ((near, far), (far, near)):
                    pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=pair, daemon=True).start()

    def _carry(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                self._flowing.wait()
                sink.sendall(data)
            self._flowing.wait()
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
