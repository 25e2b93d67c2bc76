"""The Celery task, and the sweep that recovers lost jobs."""

import logging
import threading
from typing import Any

from celery import signals
from django.db import Error as DatabaseError
from django.db import connection

from thriftyweb.training import jobs
from thriftyweb.training.broker import RETRAIN_TASK, app
from worker.heartbeat import Heartbeat, StoppedError
from worker.retrain import retrain

__all__ = ["app"]

logger = logging.getLogger(__name__)

SWEEP_S = 2.0
_shutting_down = threading.Event()


@app.task(name=RETRAIN_TASK)  # type: ignore[untyped-decorator]
def retrain_task(job_id: int) -> None:
    job = jobs.claim(job_id)
    if not job:
        return
    try:
        with Heartbeat(job, _shutting_down) as heartbeat:
            retrain(job, heartbeat.report)
    except StoppedError:
        jobs.give_back(job)
    except Exception as error:
        logger.exception("Training for %s failed.", job.task)
        jobs.give_back(job, f"{type(error).__name__}: {error}")


def _sweep_until_shutdown() -> None:
    while not _shutting_down.wait(SWEEP_S):
        try:
            jobs.sweep()
        except DatabaseError as error:
            logger.warning("Cannot look for lost jobs: %s", error)
            connection.close()


def _start_sweeping(**_: Any) -> None:
    threading.Thread(target=_sweep_until_shutdown, name="sweep", daemon=True).start()


def _stop(**_: Any) -> None:
    _shutting_down.set()


def _keep_django_logging(**_: Any) -> None:
    """Celery leaves logging alone if this signal has a receiver."""


signals.worker_ready.connect(_start_sweeping)
signals.worker_shutting_down.connect(_stop)
signals.setup_logging.connect(_keep_django_logging)
