"""The Celery tasks: one runs the next job of a queue, and one reports that a job's process died."""

from contextlib import closing
from typing import Any
from uuid import UUID

from celery import Task, signals
from celery.exceptions import TimeLimitExceeded
from django.db import connection

from thriftyweb.jobs import broker, lifecycle
from thriftyweb.jobs.broker import app
from worker.running import run

__all__ = ["app"]

# A broker may still hold messages under these names, which release 0.1.0 sent with a row's id.
RELEASED_TASKS = ("retrain", "evaluate", "experiment", "prepare_study")


def run_next_job(task: Task, *_: int) -> None:
    request = task.request
    with closing(connection):
        queue = request.delivery_info["routing_key"]
        if job := lifecycle.claim_next(queue, UUID(request.id), request.hostname):
            run(job, kills_if_stuck=True)


for _name in (broker.RUN_TASK, *(f"thriftyweb.{name}" for name in RELEASED_TASKS)):
    app.task(name=_name, bind=True)(run_next_job)


@app.task(name="thriftyweb.fail_attempt")  # type: ignore[untyped-decorator]
def fail_attempt(claim: str, cause: str, is_final: bool) -> None:
    with closing(connection):
        if job := lifecycle.claimed(UUID(claim)):
            lifecycle.fail(job, cause, is_final)


def _report_death(task_id: str, exception: Exception, **_: Any) -> None:
    """Celery calls this outside the dead process, where the database must not be opened."""
    if is_final := isinstance(exception, TimeLimitExceeded):
        cause = "It was stopped at the time limit of its queue."
    else:
        detail = str(exception).removeprefix("Worker exited prematurely: ").partition(" Job: ")[0]
        cause = f"Its process ended with {detail}. It may lack memory, or a file may be damaged."
    [queue] = app.amqp.queues.consume_from
    broker.send(fail_attempt.name, queue, task_id, cause, is_final)


def _keep_django_logging(**_: Any) -> None:
    """Celery leaves logging alone if this signal has a receiver."""


signals.task_failure.connect(_report_death)
signals.setup_logging.connect(_keep_django_logging)
