"""What the server knows of each task. Nothing here imports or runs a task's code."""

from collections.abc import Iterable, Sequence

import msgspec
from django.db import transaction
from django.db.models import QuerySet

from robots.tasks import DEFAULT_TASK, TASKS, names
from robots.tasks.description import Description, describe, mismatch, setting_differences
from robots.tasks.matching import with_cameras
from robots.tasks.spec import Task
from thrifty.errors import ThriftyError
from thrifty.parts import Part, picture_parts
from thriftyweb.fleet.models import Lease, Robot
from thriftyweb.training.models import Episode, TaskState

EXAMPLES = ("robosuite:Lift:Panda", "gymnasium:Pendulum-v1")


def find_task(name: str) -> Task | None:
    return TASKS.get(name) or described_tasks([name]).get(name)


def known_task(name: str) -> Task:
    names.check_name(name)
    if not (task := find_task(name)):
        check_not_deleted(name)
        raise ThriftyError(f"{name} has had no robot and no import yet.")
    return task


def check_not_deleted(name: str) -> None:
    """Raise `ThriftyError` if the name belongs to a deleted task that can still be restored."""
    if name not in TASKS and TaskState.of(name).deletion_id:
        raise ThriftyError(
            f"The task {name} has been deleted. To use its name, restore it or purge it under "
            "Episodes → Deleted."
        )


def described_tasks(wanted: Iterable[str]) -> dict[str, Task]:
    return _tasks(TaskState.objects.filter(task__in=[name for name in wanted if name not in TASKS]))


def all_tasks() -> list[Task]:
    return [*TASKS.values(), *_tasks(TaskState.objects.all()).values()]


def suggested_names() -> list[str]:
    return list(dict.fromkeys([*(t.name for t in all_tasks()), *names.installed(), *EXAMPLES]))


def usual_name() -> str:
    """Return the task that a page shows when its address names none."""
    working = Robot.objects.filter(is_retired=False).values_list("task", flat=True)
    newest = Episode.objects.values_list("task", flat=True).last()
    return newest or working.last() or DEFAULT_TASK


def has_episodes(name: str) -> bool:
    """Return whether the task has episodes, counting deleted ones, which may be restored."""
    return Episode.with_deleted.filter(task=name).exists()


def record(task: Task) -> None:
    """Store a task from a command or an import, within a transaction.

    What its observations and actions mean is fixed once it is in use.
    """
    if task.name in TASKS:
        return
    check_not_deleted(task.name)
    is_driven = Lease.objects.filter(robot__task=task.name, ended_at=None).exists()
    is_joined = task.name.startswith(names.DATASET) and TaskState.of(task.name).admitted
    if (stored := find_task(task.name)) and (is_driven or is_joined or has_episodes(task.name)):
        if cause := mismatch(stored, task):
            raise ThriftyError(f"The task is in use, and its new form {cause}")
        if differences := setting_differences(stored.settings, task.settings):
            raise ThriftyError(f"{task.name} is in use with other settings: {differences}.")
        if stored.columns != task.columns:  # Exports must keep their names.
            return
    fields = {"description": as_stored(task), "described_by": None}
    TaskState.objects.update_or_create(task=task.name, defaults=fields)


@transaction.atomic
def add_cameras(name: str, parts: Sequence[Part]) -> None:
    """Add the cameras that a dataset's task lacks, so that its policy can be told to see them."""
    if name.startswith(names.DATASET) and (task := find_task(name)):
        known = {part.name for part in task.parts}
        if new := [part for part in picture_parts(parts) if part.name not in known]:
            described = as_stored(with_cameras(task, new))
            TaskState.objects.filter(task=name).update(description=described)


def as_stored(task: Task) -> object:
    """Return the task's description as the database gives it back."""
    return msgspec.json.decode(msgspec.json.encode(describe(task)))


def _tasks(states: QuerySet[TaskState]) -> dict[str, Task]:
    rows = states.filter(description__isnull=False, deletion=None).order_by("task")
    return {row.task: msgspec.convert(row.description, Description).task(row.task) for row in rows}
