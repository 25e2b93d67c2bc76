"""Whether a robot that says hello fits the task that it is registered for."""

from typing import Any

from django.db import transaction
from msgspec import Struct

from robots import protocol
from robots.tasks import TASKS, names
from robots.tasks.description import mismatch, shape_mismatch
from robots.tasks.spec import Task
from thrifty.errors import ThriftyError
from thriftyweb.fleet.models import Robot
from thriftyweb.training import catalog
from thriftyweb.training.models import TaskState

OLDEST_PROTOCOL = 1  # Released robots keep working when the version rises.


class _AnyHello(Struct):
    protocol: Any


def wrong_version(first_message: str) -> str | None:
    """Read by itself, as the rest of another version's hello may have any shape."""
    try:
        version = protocol.decode(
            first_message[: protocol.MAX_ROBOT_TEXT_CHARACTERS], _AnyHello
        ).protocol
    except protocol.ProtocolError:
        return None
    if version in range(OLDEST_PROTOCOL, protocol.VERSION + 1):
        return None
    return (
        f"It speaks protocol {version!r:.20}, and the server {protocol.VERSION}. "
        "Install the server's release of ThriftyWeb."
    )


def admit(robot: Robot, hello: protocol.Hello) -> Task:
    """Raises `ThriftyError` with the cause."""
    if hello.task != robot.task:
        raise ThriftyError(f"{robot} is registered for {robot.task}, not {hello.task!r:.120}.")
    own = hello.description.task(robot.task) if hello.description else None
    if own and robot.task not in TASKS:
        return _admit_described(robot, own)
    task = catalog.known_task(robot.task)
    if own:
        _check(task, own)
    elif (hello.observation_size, hello.action_size) != (task.observation_size, task.action_size):
        cause = shape_mismatch(task, (hello.observation_size,), hello.action_size)
        raise ThriftyError(f"It {cause}")
    return task


@transaction.atomic
def _admit_described(robot: Robot, own: Task) -> Task:
    """The first robot of a task describes it, and may change its mind until there is an episode."""
    stored = catalog.find_task(own.name)
    if stored and stored.settings and own.settings not in ("", stored.settings):
        return stored  # Its first directive has it start again with the task's settings.
    is_author = not stored or TaskState.of(own.name).described_by_id == robot.pk
    others = Robot.objects.filter(task=own.name).exclude(pk=robot.pk).exclude(state="offline")
    if stored and (not is_author or catalog.has_episodes(own.name) or others.exists()):
        _check(stored, own)
    if is_author or own.name.startswith(names.DATASET):  # Its keys and goal may have changed.
        catalog.record(own, robot if is_author else TaskState.of(own.name).described_by)
    return own


def _check(task: Task, own: Task) -> None:
    if cause := mismatch(task, own):
        raise ThriftyError(f"It {cause}")
