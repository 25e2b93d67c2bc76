"""Writes a running job's progress from a thread, so a long silent step does not look like death."""

import contextlib
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from django.db import Error as DatabaseError
from django.db import connection

from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.models import Job

BEAT_S = 0.5
GRACE_S = 10  # For a job that is no longer wanted to stop by itself.
FROZEN_S = 90  # For a library to let this thread run again. Its job has counted as lost by then.
# Its thread lasts from job to job, and so keeps its priority when a job's own thread gives way.
# Otherwise it would hold the database's lock while it waited for a core.
_beater = ThreadPoolExecutor(thread_name_prefix="heartbeat")


class StoppedError(Exception):
    """The job was cancelled or deleted, or was given to another worker."""


class Heartbeat:
    """Keeps a job claimed while the block runs, and stops it once it is no longer wanted.

    With `kills_if_stuck`, the system's alarm ends the process if the job does not stop. That
    works even while a library loops for ever over a damaged file and no Python code can run.
    """

    def __init__(self, job: Job, kills_if_stuck: bool) -> None:
        self._job = job
        self._kill_after = signal.alarm if kills_if_stuck else lambda _: 0
        if kills_if_stuck:  # Celery's own handler is Python code, which a stuck process never runs.
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
        self._progress = ("", 0.0)
        self._is_owner = True
        self._finished = threading.Event()

    def __enter__(self) -> Self:
        self._kill_after(FROZEN_S)
        self._beating = _beater.submit(self._beat)
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        self._beating.result()
        self._kill_after(0)

    def report(self, stage: str, fraction: float) -> None:
        """Note the job's progress. Raises `StoppedError` if the job is no longer wanted."""
        if not self._is_owner:
            raise StoppedError
        self._progress = stage, fraction

    def _beat(self) -> None:
        with contextlib.closing(connection):
            while self._is_owner and not self._finished.wait(BEAT_S):
                with contextlib.suppress(DatabaseError):
                    self._is_owner = lifecycle.beat(self._job, *self._progress)
                self._kill_after(FROZEN_S if self._is_owner else GRACE_S)
