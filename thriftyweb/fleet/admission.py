"""Whether a robot that says hello fits the task that it is registered for."""

from dataclasses import replace
from typing import Any, NoReturn

from django.db import OperationalError, transaction
from msgspec import Struct

from robots import protocol
from robots.datasets.fitting import DEFAULT_RATE_HZ
from robots.tasks import TASKS, names
from robots.tasks.description import describe, mismatch, setting_differences, shape_mismatch
from robots.tasks.key_map import numbered_axes
from robots.tasks.spec import Task
from thrifty.errors import ThriftyError
from thriftyweb.fleet.models import Robot
from thriftyweb.fleet.models.robot import OFFLINE
from thriftyweb.training import bounds, catalog
from thriftyweb.training.models import TaskState

OLDEST_PROTOCOL = 1  # Released robots keep working when the version rises.
_FIXED_BY_DATA = ("columns", "image_name", "action_range", "settings", "is_judged")
_UNSTATED_RATES_HZ = (8.0, 10.0)  # What `robots.join` says when a script gives it no rate.


class NotYetError(OperationalError):
    """The stored data is not ready for this robot. As after any database error, it tries again."""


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
    """Return the task as this robot runs it. Raises `ThriftyError` with the cause of a refusal."""
    if hello.task != robot.task:
        raise ThriftyError(f"{robot} is registered for {robot.task}, not {hello.task!r:.120}.")
    own = hello.description.task(robot.task) if hello.description else None
    if own and robot.task not in TASKS:
        return _admit_described(robot, own)
    task = catalog.known_task(robot.task)
    if own:
        _check_spaces(task, own)
    elif (hello.observation_size, hello.action_size) != (task.observation_size, task.action_size):
        cause = shape_mismatch(task, (hello.observation_size,), hello.action_size)
        raise ThriftyError(f"It {cause}")
    return task


def _admit_described(robot: Robot, own: Task) -> Task:
    stored = catalog.find_task(own.name)
    if stored and stored.settings and own.settings not in ("", stored.settings):
        return stored  # Its first directive has it start again with the task's settings.
    if stored and mismatch(stored, own) and bounds.are_guessed(TaskState.of(own.name)):
        _wait_for_own_bounds(robot, own, stored)
    # Nearly every hello changes nothing, and must not take the database's lock.
    if _changes(robot, own):
        with transaction.atomic():
            TaskState.objects.update_or_create(task=own.name, defaults=_changes(robot, own))
    return own


def _wait_for_own_bounds(robot: Robot, own: Task, imported: Task) -> NoReturn:
    _check_spaces(replace(imported, action_range=own.actions), own)
    proposal = bounds.proposal_of(TaskState.of(own.name))
    if proposal and proposal.refuses(own.actions):
        raise ThriftyError(f"{own.name} cannot take its action bounds. {proposal.refusal}")
    bounds.propose(robot, own.actions)
    raise NotYetError(f"The worker is converting the episodes of {own.name} to its action bounds.")


def _changes(robot: Robot, own: Task) -> dict[str, Any]:
    """Return the fields of the task's row that this hello changes."""
    state, stored = TaskState.of(own.name), catalog.find_task(own.name)
    changes: dict[str, Any] = {}
    if robot.pk not in state.admitted:
        changes["admitted"] = [*state.admitted, robot.pk]
    if not stored:
        return changes | {"description": catalog.as_stored(own), "described_by": robot}
    if describe(revised := _revised(robot, own, stored, state)) != describe(stored):
        changes["description"] = catalog.as_stored(revised)
    return changes


def _revised(robot: Robot, own: Task, stored: Task, state: TaskState) -> Task:
    """Return the task as it stands after this hello.

    Only its first robot that is still in service may change it, and only while no other is
    connected. What the data means is fixed once there is an episode, or a second robot.
    """
    others = Robot.objects.filter(task=own.name, is_retired=False).exclude(pk=robot.pk)
    serving = {robot.pk, *others.values_list("pk", flat=True)}
    members = [pk for pk in (state.described_by_id, *state.admitted, robot.pk) if pk in serving]
    is_dataset = own.name.startswith(names.DATASET)
    may_change = (
        (is_dataset or state.described_by_id)  # Otherwise the server's own simulator describes it.
        and members[0] == robot.pk
        and not others.exclude(state=OFFLINE, process=None).exists()
    )
    if may_change and set(members) == {robot.pk} and not catalog.has_episodes(own.name):
        return own
    _check_spaces(stored, own)
    if is_dataset and (differences := setting_differences(stored.settings, own.settings)):
        raise ThriftyError(f"{own.name} is in use with other settings: {differences}.")
    if not may_change:
        if is_dataset:
            _check_instructions(stored, own)
        return stored
    kept = {name: getattr(stored, name) for name in _FIXED_BY_DATA}
    is_imported = not state.described_by_id
    if is_imported and (stored.rate_hz != DEFAULT_RATE_HZ or own.rate_hz in _UNSTATED_RATES_HZ):
        kept["rate_hz"] = stored.rate_hz  # The recording's own.
    return replace(own, **kept)


def _check_spaces(task: Task, own: Task) -> None:
    if cause := mismatch(task, own):
        raise ThriftyError(f"It {cause}")
    ours, theirs = (sum(column.size for column in each.columns) for each in (task, own))
    if task.sees_images and ours not in (0, theirs):
        raise ThriftyError(f"It has {theirs} numbers beside its image, but {task.name} has {ours}.")


def _check_instructions(task: Task, own: Task) -> None:
    """Drivers are shown the task's goal and keys, so a robot must not expect others."""
    if own.goal not in ("", task.goal):
        difference = f"the goal {task.goal!r}, not {own.goal!r}"
    elif own.axes not in (numbered_axes(own.action_size), task.axes):
        difference = "other keys"
    else:
        return
    raise ThriftyError(
        f"Another robot uses {task.name} with {difference}. To change that, stop the task's robots,"
        " and start the one that joined it first before the others."
    )
