"""Child processes that are started again when they die."""

import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from thrifty.errors import ThriftyError
from thriftyweb.launcher.lifeline import LIFELINE_VARIABLE
from thriftyweb.logs import redacted

logger = logging.getLogger(__name__)

HEALTHY_AFTER_S = 30  # A child that lived this long is restarted without delay.
MAX_DELAY_S = 30
STOP_S = 5
MAX_LINE_BYTES = 2000


@dataclass(kw_only=True)
class Child:
    name: str
    module: str
    arguments: Sequence[str] = ()
    environment: Mapping[str, str] = field(default_factory=dict, repr=False)
    shared_descriptors: Sequence[int] = ()
    is_wanted: Callable[[], bool] = lambda: True  # Asked before each start.
    explains_failures: bool = False  # Whether to read its errors, so as to fill in `failure`.
    failure: str = ""  # Why it last ended, until it has run well for a while.
    _errors: "_ErrorTail | None" = None
    _process: subprocess.Popen[bytes] | None = None
    _start_at: float = 0.0
    _delay_s: float = 0.0

    def keep_running(self) -> None:
        now = time.monotonic()
        if self._process and (code := self._process.poll()) is not None:
            self._reap()
            self.failure = self._errors.explain(code) if self._errors else ""
            was_healthy = now - self._start_at > HEALTHY_AFTER_S
            self._delay_s = 0 if was_healthy else min(2 * self._delay_s + 0.5, MAX_DELAY_S)
            self._start_at = now + self._delay_s
            if self.is_wanted():
                logger.warning("%s stopped with code %s. Starting it again.", self.name, code)
        elif self._process and now - self._start_at > HEALTHY_AFTER_S:
            self.failure = ""
        if not self._process and now >= self._start_at and self.is_wanted():
            self._start_at = now
            self._start()

    def _start(self) -> None:
        own = {LIFELINE_VARIABLE: "1", "THRIFTY_PROCESS": self.name}
        self._errors = _ErrorTail() if self.explains_failures else None
        try:
            self._process = subprocess.Popen(
                # -P keeps a folder named `robots` or `worker` in the user's directory out.
                [sys.executable, "-P", "-m", self.module, *self.arguments],
                stdin=subprocess.PIPE,
                stderr=self._errors.inlet if self._errors else None,
                env={**os.environ, **self.environment, **own},
                pass_fds=self.shared_descriptors,
                process_group=0,  # Ctrl-C reaches only the parent, which stops them in order.
            )
        except OSError as error:
            raise ThriftyError(f"Cannot start {self.name}: {error}.") from error
        finally:
            if self._errors:
                os.close(self._errors.inlet)

    def ask_to_stop(self) -> None:
        if self._process:
            self._process.terminate()

    def wait_or_kill(self, deadline: float) -> None:
        if self._process:
            try:
                self._process.wait(max(0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                self._process.kill()
            self._reap()

    def _reap(self) -> None:
        assert self._process
        self._process.communicate()
        self._process = None


class _ErrorTail:
    """A pipe that copies a child's standard error to ours, and keeps its last lines."""

    def __init__(self) -> None:
        outlet, self.inlet = os.pipe()
        self._lines: deque[str] = deque(maxlen=50)
        self._copier = threading.Thread(target=self._copy, args=[outlet], daemon=True)
        self._copier.start()

    def explain(self, code: int) -> str:
        """Return why the child ended: its own error message, if it gave one."""
        if code < 0:
            return f"The system ended its process: {signal.strsignal(-code)}."
        self._copier.join(1)
        lines = list(self._lines)
        cause = [line for line in lines if line.startswith("Error: ")] or lines
        return redacted(cause[-1].removeprefix("Error: ")) if cause else f"It exited with {code}."

    def _copy(self, outlet: int) -> None:
        with open(outlet, "rb") as pipe:
            while line := pipe.readline(MAX_LINE_BYTES):
                with suppress(OSError):  # A full disk under the log must not block the child.
                    os.write(2, line)
                if text := line.decode(errors="replace").replace("\0", "").strip():
                    self._lines.append(text)


def stop_all(children: Sequence[Child]) -> None:
    deadline = time.monotonic() + STOP_S
    for child in children:
        child.ask_to_stop()
    for child in children:
        child.wait_or_kill(deadline)
