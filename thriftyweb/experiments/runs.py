"""The life of an experiment, or of a study's preparation. As with jobs, the row is the truth."""

import shutil
from typing import Any, TypeVar

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import F, QuerySet
from django.utils import timezone

from thrifty.episode import Kind
from thrifty.errors import ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.experiments.models import Experiment, Work
from thriftyweb.fleet.changes import record
from thriftyweb.training import broker
from thriftyweb.training.jobs import LOST_AFTER, RESEND_AFTER
from thriftyweb.training.models import Episode

State = Work.State
_Work = TypeVar("_Work", bound=Work)

MAX_UNFINISHED = 20
MAX_ATTEMPTS = 10  # A run that kills its worker must not do so for ever.


@transaction.atomic
def start(user: User, run: Experiment) -> None:
    """Raises `ValidationError` by field, or `ThriftyError` if too many are waiting."""
    run.full_clean()
    run.episode_ids = chosen_demonstrations(run.task, run.demonstrations)
    queue(run)
    record(user, run, "started", None, f"{run.algorithm} on {run.task}")


def chosen_demonstrations(task: str, choice: str) -> list[int]:
    if choice != Experiment.Demonstrations.STORED:
        return []
    stored = Episode.trainable(task).filter(kind=Kind.DEMONSTRATION)
    if not (episode_ids := list(stored.values_list("pk", flat=True))):
        raise ValidationError({"demonstrations": f"None are stored for {task}."})
    return episode_ids


def queue(run: Work) -> None:
    if len(Work.all_unfinished()) >= MAX_UNFINISHED:
        raise ThriftyError(
            f"{MAX_UNFINISHED} experiments or studies are unfinished. Wait, or delete one."
        )
    run.save()
    _send(run)


@transaction.atomic
def delete(user: User, run: Experiment) -> None:
    """A worker that is running it stops at its next heartbeat."""
    folder = run.folder
    record(user, run, "deleted", f"{run.algorithm} on {run.task}", None)
    run.delete()
    transaction.on_commit(lambda: shutil.rmtree(folder, ignore_errors=True))


@transaction.atomic
def claim(run_id: int, kind: type[_Work]) -> _Work | None:
    """Return the run if this call started it. A repeated message starts nothing."""
    started = (
        kind.unfinished()
        .filter(pk=run_id, state=State.QUEUED)
        .update(state=State.RUNNING, attempts=F("attempts") + 1, touched_at=timezone.now())
    )
    return kind.unfinished().get(pk=run_id) if started else None


def update(run: Work, **values: Any) -> bool:
    """Return whether this attempt still owned the run."""
    return bool(_attempt(run).update(touched_at=timezone.now(), **values))


def sweep(is_idle: bool = True) -> None:
    """Take runs from workers that died, and send the next one's message again if it was lost."""
    now = timezone.now()
    for run in Work.all_unfinished():
        if run.state == State.RUNNING and run.touched_at < now - LOST_AFTER:
            if run.attempts < MAX_ATTEMPTS:
                _attempt(run).update(state=State.QUEUED)
            else:
                update(run, state=State.FAILED, error=f"Its worker stopped {MAX_ATTEMPTS} times.")
    queued = [run for run in Work.all_unfinished() if run.state == State.QUEUED]
    if is_idle and (late := [run for run in queued if run.touched_at < now - RESEND_AFTER]):
        late[0].unfinished().filter(pk=late[0].pk).update(touched_at=now)
        _send(late[0])


def _attempt(run: _Work) -> QuerySet[_Work]:
    return run.unfinished().filter(pk=run.pk, state=State.RUNNING, attempts=run.attempts)


def _send(run: Work) -> None:
    name = broker.EXPERIMENT_TASK if isinstance(run, Experiment) else broker.STUDY_TASK
    broker.send_on_commit(name, run.pk, broker.EXPERIMENT_QUEUE)
