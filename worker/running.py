"""Runs one claimed job: the function of its kind, with a heartbeat, and then records its end."""

import logging
import time
from collections.abc import Callable
from uuid import uuid4

from thrifty.errors import ThriftyError
from thrifty.learning.progress import Progress
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.kinds import RULES, Kind
from thriftyweb.jobs.models import Job
from thriftyweb.journals import joining, troubles
from thriftyweb.training.datasets import transfers
from thriftyweb.training.episodes import flags
from thriftyweb.upkeep import housekeeping
from worker import replay_rendering
from worker.evaluate import run_evaluation
from worker.experiment.job import run_experiment
from worker.heartbeat import Heartbeat, StoppedError
from worker.priority import give_way_to_large_fleet
from worker.retrain import run_training
from worker.study.job import prepare_study
from worker.transfers import delete_stale_scratch, run_export, run_import

logger = logging.getLogger(__name__)

CHECKING_S = 20


def _check_episodes(job: Job, progress: Progress) -> None:
    """Leave a backlog to the next job after a while, so that upkeep gets its turn in the queue."""
    until = time.monotonic() + CHECKING_S
    while flags.is_any_unchecked() and time.monotonic() < until:
        progress("Checking new episodes", 0)
        flags.check_new()


def _delete_expired(job: Job, progress: Progress) -> None:
    transfers.delete_expired()
    troubles.sweep()
    delete_stale_scratch()


# Each returns the job's report, if it has one. It must be safe to cut short and to run again.
FUNCTIONS: dict[str, Callable[[Job, Progress], str | None]] = {
    Kind.TRAINING: run_training,
    Kind.EVALUATION: run_evaluation,
    Kind.IMPORT: run_import,
    Kind.EXPORT: run_export,
    Kind.EXPERIMENT: run_experiment,
    Kind.STUDY: prepare_study,
    Kind.UPLOAD: lambda job, _: joining.join(job),
    Kind.REPLAY: lambda *_: replay_rendering.draw_wanted(),
    Kind.FLAGS: _check_episodes,
    Kind.EXPIRY: _delete_expired,
    Kind.UPKEEP: lambda _, progress: housekeeping.run(progress),
}


def run_next(queue: str) -> Job | None:
    """Make one attempt at the queue's next job in this process, as tests and benchmarks do."""
    if job := lifecycle.claim_next(queue, uuid4(), "in-process"):
        run(job)
        return Job.objects.filter(pk=job.pk).first() or job
    return None


def run(job: Job, kills_if_stuck: bool = False) -> None:
    """Run the job. Bad input fails it for good, and after any other error it is tried again."""
    try:
        with Heartbeat(job, kills_if_stuck) as heartbeat:
            if RULES[job.kind].queue.gives_way:
                give_way_to_large_fleet()
            report = FUNCTIONS[job.kind](job, heartbeat.report)
        lifecycle.finish(job, report or "")
    except StoppedError:
        pass
    except ThriftyError as error:
        logger.warning("%s (%s) failed: %s", job, job.kind, error)
        lifecycle.fail(job, str(error), is_final=True)
    except Exception as error:
        logger.exception("%s (%s) failed.", job, job.kind)
        lifecycle.fail(job, f"{type(error).__name__}: {error}")
