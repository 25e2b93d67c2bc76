"""Writes a running job's progress from a thread, so a long silent step does not look like death."""

import contextlib
import threading
from collections.abc import Callable
from typing import Self

from django.db import Error as DatabaseError
from django.db import connection

BEAT_S = 0.5


class StoppedError(Exception):
    """The worker is shutting down, or the job was given to another."""


class Heartbeat:
    """`beat` stores a stage and its fraction, and returns whether the job is still ours."""

    def __init__(self, beat: Callable[[str, float], bool], shutting_down: threading.Event) -> None:
        self._store = beat
        self._shutting_down = shutting_down
        self._progress = ("Reading episodes", 0.0)
        self._is_owner = True
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._beat, name="heartbeat", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        self._thread.join()

    def report(self, stage: str, fraction: float) -> None:
        if self._shutting_down.is_set() or not self._is_owner:
            raise StoppedError
        self._progress = stage, fraction

    def _beat(self) -> None:
        with contextlib.closing(connection):
            while not self._finished.wait(BEAT_S):
                with contextlib.suppress(DatabaseError):
                    self._is_owner = self._store(*self._progress)
