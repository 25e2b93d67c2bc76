"""A worker's first process, which keeps a Celery worker running for each queue that has work.

It imports torch once and computes nothing. Each Celery worker is a fork of it, and so starts at
once and shares its memory. It also takes back lost jobs, and queues the periodic ones.
"""

import logging
import multiprocessing
import os
import signal
import socket
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from multiprocessing.process import BaseProcess
from uuid import uuid4

from django.db import Error as DatabaseError
from django.db import connections

import worker.tasks  # noqa: F401  For the forks to share.
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.kinds import QUEUES, RULES, Queue, kinds_in
from thriftyweb.jobs.models import Job
from worker.queue_process import consume

logger = logging.getLogger(__name__)

POLL_S = 0.25
SWEEP_S = 2.0
IDLE_S = 600  # A queue that has had no job for this long gives its memory back.
LONGEST_PAUSE_S = 60  # Between two looks at whether a periodic job is due.


class QueueWorker:
    """Starts and stops the Celery worker of one queue."""

    def __init__(self, queue: Queue) -> None:
        self.queue = queue
        # Containers can share a host name and a process id.
        self.name = f"{queue.name}-{uuid4().hex[:6]}@{socket.gethostname()}"
        self._process: BaseProcess | None = None
        self._needed_at = 0.0
        self._start_at = 0.0

    def tend(self, has_work: bool) -> None:
        now = time.monotonic()
        self._needed_at = now if has_work else self._needed_at
        if self._process and (code := self._process.exitcode) is not None:
            logger.warning("The Celery worker for %s stopped with code %s.", self.queue.name, code)
            self.kill()
            self._start_at = now + SWEEP_S
            for job in self._running_jobs():
                lifecycle.fail(job, lifecycle.WORKER_LOST)
        elif self._process and now > self._needed_at + IDLE_S:
            self.kill()
            self.release_jobs()
        elif not self._process and has_work and now >= self._start_at:
            self._start()

    def resend_if_idle(self) -> None:
        if self._process and not self._running_jobs():
            lifecycle.resend(self.queue.name)

    def kill(self) -> None:
        """Stop at once. Every job is built to be cut short and run again."""
        if self._process and self._process.pid:
            self._process.kill()
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.join()
            self._process = None

    def release_jobs(self) -> None:
        if running := self._running_jobs():
            lifecycle.release(running)

    def _start(self) -> None:
        connections.close_all()  # A fork that inherits a SQLite connection can corrupt the file.
        process = multiprocessing.Process(target=consume, args=(self.queue.name, self.name))
        process.start()
        self._process = process

    def _running_jobs(self) -> list[Job]:
        return list(Job.objects.filter(state=Job.State.RUNNING, worker=self.name))


class Manager:
    def __init__(self, queues: Collection[Queue]) -> None:
        self.workers = [QueueWorker(queue) for queue in queues]
        self._sweep_at = 0.0
        kinds = [kind for queue in queues for kind in kinds_in(queue.name)]
        self._looked_at = {kind: time.monotonic() for kind in kinds if RULES[kind].period}

    def tick(self) -> None:
        now = time.monotonic()
        if now >= self._sweep_at:
            self._sweep_at = now + SWEEP_S
            lifecycle.recover_lost()
            for each in self.workers:
                each.resend_if_idle()
        for kind, looked_at in self._looked_at.items():
            if now > looked_at + min(RULES[kind].period.total_seconds(), LONGEST_PAUSE_S):
                self._looked_at[kind] = now
                lifecycle.enqueue_if_due(kind)
        kinds = lifecycle.unfinished().values_list("kind", flat=True).distinct()
        busy = {RULES[kind].queue for kind in kinds}
        for each in self.workers:
            each.tend(each.queue in busy)

    def stop(self) -> None:
        for each in self.workers:
            each.kill()
        with suppress(DatabaseError):  # Another worker then finds the jobs lost.
            for each in self.workers:
                each.release_jobs()


def serve(groups: Collection[str]) -> None:
    """Serve the queues of these groups, or every queue, until SIGINT or SIGTERM."""
    queues = [queue for queue in QUEUES.values() if not groups or queue.group in groups]
    manager, stopping, is_failing = Manager(queues), threading.Event(), False
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    logger.info("Ready for these queues: %s.", ", ".join(sorted(queue.name for queue in queues)))
    try:
        while not stopping.is_set():
            try:
                manager.tick()
                is_failing = False
            except (DatabaseError, OSError) as error:
                if not is_failing:
                    logger.warning("Cannot look after the jobs, and will try again: %s", error)
                is_failing = True
                connections.close_all()
            time.sleep(POLL_S)
    finally:
        manager.stop()
