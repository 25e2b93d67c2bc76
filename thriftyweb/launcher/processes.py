"""Child processes that are started again when they die."""

import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from thrifty.errors import ThriftyError
from thriftyweb.launcher.lifeline import LIFELINE_VARIABLE

logger = logging.getLogger(__name__)

HEALTHY_AFTER_S = 30  # A child that lived this long is restarted without delay.
MAX_DELAY_S = 30
STOP_S = 5


@dataclass(kw_only=True)
class Child:
    name: str
    module: str
    arguments: Sequence[str] = ()
    environment: Mapping[str, str] = field(default_factory=dict, repr=False)
    shared_descriptors: Sequence[int] = ()
    is_wanted: Callable[[], bool] = lambda: True  # Asked before each start.
    stop_signal: signal.Signals = signal.SIGTERM
    _process: subprocess.Popen[bytes] | None = None
    _start_at: float = 0.0
    _delay_s: float = 0.0

    def keep_running(self) -> None:
        now = time.monotonic()
        if self._process and (code := self._process.poll()) is not None:
            self._reap()
            was_healthy = now - self._start_at > HEALTHY_AFTER_S
            self._delay_s = 0 if was_healthy else min(2 * self._delay_s + 0.5, MAX_DELAY_S)
            self._start_at = now + self._delay_s
            if self.is_wanted():
                logger.warning("%s stopped with code %s. Starting it again.", self.name, code)
        if not self._process and now >= self._start_at and self.is_wanted():
            self._start_at = now
            self._start()

    def _start(self) -> None:
        own = {LIFELINE_VARIABLE: "1", "THRIFTY_PROCESS": self.name}
        try:
            self._process = subprocess.Popen(
                # -P keeps a folder named `robots` or `worker` in the user's directory out.
                [sys.executable, "-P", "-m", self.module, *self.arguments],
                stdin=subprocess.PIPE,
                env={**os.environ, **self.environment, **own},
                pass_fds=self.shared_descriptors,
                process_group=0,  # Ctrl-C reaches only the parent, which stops them in order.
            )
        except OSError as error:
            raise ThriftyError(f"Cannot start {self.name}: {error}.") from error

    def ask_to_stop(self) -> None:
        if self._process:
            self._process.send_signal(self.stop_signal)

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


def stop_all(children: Sequence[Child]) -> None:
    deadline = time.monotonic() + STOP_S
    for child in children:
        child.ask_to_stop()
    for child in children:
        child.wait_or_kill(deadline)
