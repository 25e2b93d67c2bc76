"""Writes a running job's progress from a thread, so a long silent step does not look like death."""

import contextlib
import threading
from typing import Self

from django.db import Error as DatabaseError
from django.db import connection

from thriftyweb.training import jobs
from thriftyweb.training.models import Job

BEAT_S = 0.5


class StoppedError(Exception):
    """The worker is shutting down, or the job was given to another."""


class Heartbeat:
    def __init__(self, job: Job, shutting_down: threading.Event) -> None:
        self._job = job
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
                    self._is_owner = jobs.beat(self._job, *self._progress)
