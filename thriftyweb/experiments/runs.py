"""The life of an experiment. As with training jobs, the row is the truth."""

import shutil
from typing import Any

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import F, QuerySet
from django.utils import timezone

from thrifty.episode import Kind
from thrifty.errors import ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.experiments.models import Experiment
from thriftyweb.fleet.changes import record
from thriftyweb.training import broker
from thriftyweb.training.jobs import LOST_AFTER, RESEND_AFTER
from thriftyweb.training.models import Episode

State = Experiment.State

MAX_UNFINISHED = 20
MAX_ATTEMPTS = 10  # A run that kills its worker must not do so for ever.


@transaction.atomic
def start(user: User, run: Experiment) -> None:
    """Raises `ValidationError` by field, or `ThriftyError` if too many are waiting."""
    run.full_clean()
    if Experiment.unfinished().count() >= MAX_UNFINISHED:
        raise ThriftyError(f"{MAX_UNFINISHED} experiments are unfinished. Wait, or delete one.")
    if run.demonstrations == Experiment.Demonstrations.STORED:
        stored = Episode.trainable(run.task).filter(kind=Kind.DEMONSTRATION)
        run.episode_ids = list(stored.values_list("pk", flat=True))
        if not run.episode_ids:
            raise ValidationError({"demonstrations": f"None are stored for {run.task}."})
    run.save()
    record(user, run, "started", None, f"{run.algorithm} on {run.task}")
    _send(run.pk)


@transaction.atomic
def delete(user: User, run: Experiment) -> None:
    """A worker that is running it stops at its next heartbeat."""
    folder = run.folder
    record(user, run, "deleted", f"{run.algorithm} on {run.task}", None)
    run.delete()
    transaction.on_commit(lambda: shutil.rmtree(folder, ignore_errors=True))


@transaction.atomic
def claim(run_id: int) -> Experiment | None:
    """Return the run if this call started it. A repeated message starts nothing."""
    started = Experiment.objects.filter(pk=run_id, state=State.QUEUED).update(
        state=State.RUNNING, attempts=F("attempts") + 1, touched_at=timezone.now()
    )
    return Experiment.objects.get(pk=run_id) if started else None


def update(run: Experiment, **values: Any) -> bool:
    """Return whether this attempt still owned the run."""
    return bool(_attempt(run).update(touched_at=timezone.now(), **values))


def sweep() -> None:
    """Take runs from workers that died, and send the next one's message again if it was lost."""
    now = timezone.now()
    for run in Experiment.objects.filter(state=State.RUNNING, touched_at__lt=now - LOST_AFTER):
        if run.attempts < MAX_ATTEMPTS:
            _attempt(run).update(state=State.QUEUED)
        else:
            update(run, state=State.FAILED, error=f"Its worker stopped {MAX_ATTEMPTS} times.")
    unfinished = Experiment.unfinished()
    is_idle = not unfinished.filter(state=State.RUNNING).exists()
    if is_idle and (late := unfinished.filter(touched_at__lt=now - RESEND_AFTER).first()):
        unfinished.filter(pk=late.pk).update(touched_at=now)
        _send(late.pk)


def _attempt(run: Experiment) -> QuerySet[Experiment]:
    return Experiment.objects.filter(pk=run.pk, state=State.RUNNING, attempts=run.attempts)


def _send(run_id: int) -> None:
    def send() -> None:
        broker.app.send_task(broker.EXPERIMENT_TASK, [run_id], queue=broker.EXPERIMENT_QUEUE)

    transaction.on_commit(send, robust=True)
