"""Which parts of the observation a task's policy sees."""

from collections.abc import Sequence

from django.db import transaction

from thrifty.errors import BadDataError
from thriftyweb.training import catalog, jobs
from thriftyweb.training.models import TaskState


@transaction.atomic
def choose(task_name: str, names: Sequence[str]) -> None:
    """Have the next version see these parts. No names stand for the default."""
    known = [part.name for part in catalog.known_task(task_name).parts]
    if unknown := [name for name in names if name not in known]:
        raise BadDataError(
            f"{task_name} has no part named {unknown[0]!r:.110}. It has {', '.join(known):.400}."
        )
    chosen = [name for name in known if name in names]
    if chosen != TaskState.of(task_name).inputs:
        TaskState.objects.update_or_create(task=task_name, defaults={"inputs": chosen})
        jobs.request_fresh_training(task_name)
