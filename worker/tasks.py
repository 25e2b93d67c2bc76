"""The Celery tasks: one runs the next job of a queue, and one reports that a job's process died."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any
from uuid import UUID

from celery import Task, signals
from celery.exceptions import TimeLimitExceeded, WorkerLostError
from django.db import Error as DatabaseError
from django.db import connection

from thriftyweb.jobs import broker, lifecycle
from thriftyweb.jobs.broker import app
from worker.running import run

__all__ = ["app"]

logger = logging.getLogger(__name__)

# A broker may still hold messages under these names, which release 0.1.0 sent with a row's id.
RELEASED_TASKS = ("retrain", "evaluate", "experiment", "prepare_study")


@contextmanager
def _using_database() -> Iterator[None]:
    """Let a task end quietly if the database is down. The manager takes up what it leaves."""
    try:
        with closing(connection):
            yield
    except DatabaseError as error:
        logger.warning("The database has failed, so a job must wait: %s", error)


def run_next_job(task: Task, *_: int) -> None:
    request = task.request
    with _using_database():
        queue = request.delivery_info["routing_key"]
        if job := lifecycle.claim_next(queue, UUID(request.id), request.hostname):
            run(job, kills_if_stuck=True)


for _name in (broker.RUN_TASK, *(f"thriftyweb.{name}" for name in RELEASED_TASKS)):
    app.task(name=_name, bind=True)(run_next_job)


@app.task(name="thriftyweb.fail_attempt")  # type: ignore[untyped-decorator]
def fail_attempt(claim: str, cause: str, is_final: bool) -> None:
    with _using_database():
        if job := lifecycle.claimed(UUID(claim)):
            lifecycle.fail(job, cause, is_final)


def _report_death(task_id: str, exception: Exception, **_: Any) -> None:
    """Celery calls this outside the dead process, where the database must not be opened."""
    if is_final := isinstance(exception, TimeLimitExceeded):
        cause = "It was stopped at the time limit of its queue."
    elif isinstance(exception, WorkerLostError):
        detail = str(exception).removeprefix("Worker exited prematurely: ").partition(" Job: ")[0]
        cause = f"Its process ended with {detail}. It may lack memory, or a file may be damaged."
    else:
        return
    [queue] = app.amqp.queues.consume_from
    broker.send(fail_attempt.name, queue, task_id, cause, is_final)


def _keep_django_logging(**_: Any) -> None:
    """Celery leaves logging alone if this signal has a receiver."""


signals.task_failure.connect(_report_death)
signals.setup_logging.connect(_keep_django_logging)
