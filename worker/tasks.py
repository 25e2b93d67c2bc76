"""The Celery task, and the chores that run beside it."""

import logging
import threading
from collections.abc import Callable
from typing import Any

from celery import signals
from django.db import Error as DatabaseError
from django.db import connection

from thriftyweb.training import jobs
from thriftyweb.training.broker import RETRAIN_TASK, app
from worker.evaluate import evaluate_new_versions
from worker.heartbeat import Heartbeat, StoppedError
from worker.painter import draw_wanted_films
from worker.retrain import retrain

__all__ = ["app"]

logger = logging.getLogger(__name__)

SWEEP_S = 2.0
FILM_POLL_S = 0.3
_shutting_down = threading.Event()


@app.task(name=RETRAIN_TASK)  # type: ignore[untyped-decorator]
def retrain_task(job_id: int) -> None:
    job = jobs.claim(job_id)
    if not job:
        return
    try:
        with Heartbeat(job, _shutting_down) as heartbeat:
            evaluate_new_versions(job.task, heartbeat.report)  # Left by an attempt that stopped.
            retrain(job, heartbeat.report)
            evaluate_new_versions(job.task, heartbeat.report)
        jobs.finish(job)
    except StoppedError:
        jobs.give_back(job)
    except Exception as error:
        logger.exception("Training for %s failed.", job.task)
        jobs.give_back(job, f"{type(error).__name__}: {error}")


def _repeat_until_shutdown(chore: Callable[[], None], period_s: float) -> None:
    while not _shutting_down.wait(period_s):
        try:
            chore()
        except DatabaseError as error:
            logger.warning("The database failed in %s: %s", chore.__name__, error)
            connection.close()


def _start_chores(**_: Any) -> None:
    for chore in (jobs.sweep, SWEEP_S), (draw_wanted_films, FILM_POLL_S):
        threading.Thread(target=_repeat_until_shutdown, args=chore, daemon=True).start()


def _stop(**_: Any) -> None:
    _shutting_down.set()


def _keep_django_logging(**_: Any) -> None:
    """Celery leaves logging alone if this signal has a receiver."""


signals.worker_ready.connect(_start_chores)
signals.worker_shutting_down.connect(_stop)
signals.setup_logging.connect(_keep_django_logging)
