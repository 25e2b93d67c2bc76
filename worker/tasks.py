"""The Celery tasks, and the chores that run beside them."""

import logging
import shutil
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from celery import signals
from celery.worker.state import active_requests
from django.db import Error as DatabaseError
from django.db import connection

from robots.tasks.spec import Task
from thrifty.learning.device import device
from thrifty.learning.progress import Progress
from thriftyweb.experiments import runs
from thriftyweb.experiments.models import Experiment, Work
from thriftyweb.journals import troubles
from thriftyweb.studies.models import Study
from thriftyweb.training import jobs
from thriftyweb.training.broker import (
    EVALUATE_TASK,
    EXPERIMENT_QUEUE,
    EXPERIMENT_TASK,
    RETRAIN_TASK,
    STUDY_TASK,
    app,
)
from thriftyweb.training.models import Job
from thriftyweb.training.policies.retention import delete_old_weights
from thriftyweb.training.tasks import catalog
from thriftyweb.training.tasks.runnable import runnable_task
from worker.evaluate import evaluate_new_versions
from worker.experiment.job import run_experiment
from worker.heartbeat import Heartbeat, StoppedError
from worker.joiner import join_uploads
from worker.replay_rendering import draw_wanted_films
from worker.retrain import retrain
from worker.study.job import prepare_study
from worker.transfer.subprocess_runner import run_queued_transfers

__all__ = ["app"]

logger = logging.getLogger(__name__)

SWEEP_S = 2.0
FILM_POLL_S = 0.3
TRANSFER_POLL_S = 0.5
UPLOAD_POLL_S = 0.3
_shutting_down = threading.Event()


@app.task(name=RETRAIN_TASK)  # type: ignore[untyped-decorator]
def retrain_task(job_id: int) -> None:
    _do_job(job_id, retrain)


@app.task(name=EVALUATE_TASK)  # type: ignore[untyped-decorator]
def evaluate_task(job_id: int) -> None:
    _do_job(job_id, lambda _, task, progress: evaluate_new_versions(task, progress))


def _do_job(job_id: int, do: Callable[[Job, Task, Progress], None]) -> None:
    if not (job := jobs.claim(job_id)):
        return
    try:
        with Heartbeat(partial(jobs.beat, job), _shutting_down) as heartbeat:
            if catalog.find_task(job.task):  # Otherwise its first robot has yet to connect.
                do(job, runnable_task(job.task), heartbeat.report)
                delete_old_weights(job.task)
        jobs.finish(job)
    except StoppedError:
        jobs.give_back(job)
    except Exception as error:
        logger.exception("The %s for %s failed.", job.queue, job.task)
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


def _sweep() -> None:
    queues = set(app.amqp.queues.consume_from)
    jobs.sweep(idle_queues=() if active_requests else queues)
    if EXPERIMENT_QUEUE in queues:
        runs.sweep(is_idle=not active_requests)


def _repeat_until_shutdown(chore: Callable[[], None], period_s: float) -> None:
    is_failing = False
    while not _shutting_down.wait(period_s):
        try:
            chore()
            is_failing = False
        except (DatabaseError, OSError) as error:
            if not is_failing:
                logger.warning("%s failed, and will be tried again: %s", chore.__name__, error)
            is_failing = True
            connection.close()


def _start_chores(**_: Any) -> None:
    queues = app.amqp.queues.consume_from
    logger.info("Ready for these queues: %s.", ", ".join(sorted(queues)))
    if device().type != "cpu":
        logger.info("Training on the GPU.")
    chores = [(_sweep, SWEEP_S)]
    if Job.Queue.EVALUATION in queues:  # Like evaluation, these need the simulator and no GPU.
        chores += [(draw_wanted_films, FILM_POLL_S), (run_queued_transfers, TRANSFER_POLL_S)]
        chores += [(join_uploads, UPLOAD_POLL_S), (troubles.sweep, SWEEP_S)]
    for chore in chores:
        threading.Thread(target=_repeat_until_shutdown, args=chore, daemon=True).start()


def _stop(**_: Any) -> None:
    _shutting_down.set()


def _keep_django_logging(**_: Any) -> None:
    """Celery leaves logging alone if this signal has a receiver."""


signals.worker_ready.connect(_start_chores)
signals.worker_shutting_down.connect(_stop)
signals.setup_logging.connect(_keep_django_logging)
