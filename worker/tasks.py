"""The Celery tasks, and the chores that run beside them."""

import logging
import shutil
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from celery import signals
from django.db import Error as DatabaseError
from django.db import connection

from thrifty.learning.progress import Progress
from thriftyweb.experiments import runs
from thriftyweb.experiments.models import Experiment, Work
from thriftyweb.studies.models import Study
from thriftyweb.training import catalog, jobs
from thriftyweb.training.broker import (
    EXPERIMENT_QUEUE,
    EXPERIMENT_TASK,
    RETRAIN_TASK,
    STUDY_TASK,
    app,
)
from thriftyweb.training.runnable import runnable_task
from worker.evaluate import evaluate_new_versions
from worker.experiment.job import run_experiment
from worker.heartbeat import Heartbeat, StoppedError
from worker.painter import draw_wanted_films
from worker.retrain import retrain
from worker.study.job import prepare_study
from worker.transfer.courier import run_queued_transfers

__all__ = ["app"]

logger = logging.getLogger(__name__)

SWEEP_S = 2.0
FILM_POLL_S = 0.3
TRANSFER_POLL_S = 0.5
_shutting_down = threading.Event()


@app.task(name=RETRAIN_TASK)  # type: ignore[untyped-decorator]
def retrain_task(job_id: int) -> None:
    job = jobs.claim(job_id)
    if not job:
        return
    try:
        with Heartbeat(partial(jobs.beat, job), _shutting_down) as heartbeat:
            if catalog.find_task(job.task):  # Otherwise its first robot has yet to connect.
                task = runnable_task(job.task)
                evaluate_new_versions(task, heartbeat.report)  # Left by an attempt that stopped.
                retrain(job, task, heartbeat.report)
                evaluate_new_versions(task, heartbeat.report)
        jobs.finish(job)
    except StoppedError:
        jobs.give_back(job)
    except Exception as error:
        logger.exception("Training for %s failed.", job.task)
        jobs.give_back(job, f"{type(error).__name__}: {error}")


@app.task(name=EXPERIMENT_TASK)  # type: ignore[untyped-decorator]
def experiment_task(run_id: int) -> None:
    if run := runs.claim(run_id, Experiment):
        _work(run, partial(run_experiment, run))
        if not Experiment.objects.filter(pk=run_id).exists():
            shutil.rmtree(run.folder, ignore_errors=True)


@app.task(name=STUDY_TASK)  # type: ignore[untyped-decorator]
def study_task(study_id: int) -> None:
    if study := runs.claim(study_id, Study):
        _work(study, partial(prepare_study, study))


def _work(run: Work, do: Callable[[Progress], None]) -> None:
    def beat(stage: str, fraction: float) -> bool:
        return runs.update(run, stage=stage, fraction=fraction)

    try:
        with Heartbeat(beat, _shutting_down) as heartbeat:
            do(heartbeat.report)
    except StoppedError:
        runs.update(run, state=runs.State.QUEUED)
    except Exception as error:
        if runs.update(run, state=runs.State.FAILED, error=f"{type(error).__name__}: {error}"):
            logger.exception("%s failed.", run)


def _repeat_until_shutdown(chore: Callable[[], None], period_s: float) -> None:
    while not _shutting_down.wait(period_s):
        try:
            chore()
        except DatabaseError as error:
            logger.warning("The database failed in %s: %s", chore.__name__, error)
            connection.close()


def _start_chores(**_: Any) -> None:
    if EXPERIMENT_QUEUE in app.amqp.queues.consume_from:
        chores = [(runs.sweep, SWEEP_S)]
    else:
        chores = [
            (jobs.sweep, SWEEP_S),
            (draw_wanted_films, FILM_POLL_S),
            (run_queued_transfers, TRANSFER_POLL_S),
        ]
    for chore in chores:
        threading.Thread(target=_repeat_until_shutdown, args=chore, daemon=True).start()


def _stop(**_: Any) -> None:
    _shutting_down.set()


def _keep_django_logging(**_: Any) -> None:
    """Celery leaves logging alone if this signal has a receiver."""


signals.worker_ready.connect(_start_chores)
signals.worker_shutting_down.connect(_stop)
signals.setup_logging.connect(_keep_django_logging)
