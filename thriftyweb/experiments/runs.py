"""Starts and deletes experiments. Studies share their queue and its limit."""

import shutil

from django.core.exceptions import ValidationError
from django.db import transaction

from thrifty.episode import Kind
from thrifty.errors import ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.experiments.models import Experiment
from thriftyweb.fleet.changes import record
from thriftyweb.jobs import kinds, lifecycle
from thriftyweb.jobs.models import WithJob
from thriftyweb.training.models import Episode

MAX_UNFINISHED = 20


@transaction.atomic
def start(user: User, run: Experiment) -> None:
    """Queue a run. Raises `ValidationError` for a bad field, or `ThriftyError` if too many wait."""
    run.full_clean()
    run.episode_ids = chosen_demonstrations(run.task, run.demonstrations)
    queue(user, run, kinds.Kind.EXPERIMENT, run.task, f"{run.algorithm} on {run.task}")
    record(user, run, "started", None, f"{run.algorithm} on {run.task}")


def chosen_demonstrations(task: str, choice: str) -> list[int]:
    if choice != Experiment.Demonstrations.STORED:
        return []
    stored = Episode.trainable(task).filter(kind=Kind.DEMONSTRATION)
    if not (episode_ids := list(stored.values_list("pk", flat=True))):
        raise ValidationError({"demonstrations": f"None are stored for {task}."})
    return episode_ids


def queue(user: User, run: WithJob, kind: str, task: str, title: str) -> None:
    """Save an experiment or a study, and queue its job."""
    if (
        lifecycle.unfinished().filter(kind__in=kinds.kinds_in("experiments")).count()
        >= MAX_UNFINISHED
    ):
        raise ThriftyError(
            f"{MAX_UNFINISHED} experiments or studies are unfinished. Wait, or delete one."
        )
    run.save()
    lifecycle.enqueue_for(run, kind, task, title=title, user=user)


@transaction.atomic
def delete(user: User, run: Experiment) -> None:
    """Delete a run and its results. A worker that is running it stops at its next heartbeat."""
    folder = run.folder
    record(user, run, "deleted", f"{run.algorithm} on {run.task}", None)
    lifecycle.delete_with_job(run)
    transaction.on_commit(lambda: shutil.rmtree(folder, ignore_errors=True))
