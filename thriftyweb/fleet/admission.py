"""Whether a robot that says hello fits the task that it is registered for."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

from django.db import OperationalError, transaction
from msgspec import Struct

from robots import protocol
from robots.tasks import TASKS, matching, names
from robots.tasks.description import describe, mismatch, setting_differences, shape_mismatch
from robots.tasks.key_map import numbered_axes, plain_axes
from robots.tasks.spec import Task
from thrifty.errors import ThriftyError
from thrifty.parts import picture_parts
from thriftyweb.fleet.models import Robot
from thriftyweb.fleet.models.robot import OFFLINE
from thriftyweb.training.models import TaskState
from thriftyweb.training.tasks import bounds, catalog

OLDEST_PROTOCOL = 1  # Released robots keep working when the version rises.
_FIXED_BY_DATA = (
    *("parts", "observation_shape", "columns", "image_name"),
    *("action_range", "action_dtype", "settings", "is_judged"),
)
_KEPT_UNLESS_STATED = ("action_names", "action_kinds", "robot_type")


class NotYetError(OperationalError):
    """The stored data is not ready for this robot. As after any database error, it tries again."""


@dataclass(frozen=True)
class _Applicant:
    robot: Robot
    task: Task  # As the robot describes it.
    has_parts: bool  # A robot of release 0.1.0 describes only its plain observation.

    def check_against(self, task: Task) -> None:
        """Raise `ThriftyError` unless the robot can share this task's data, bounds aside."""
        own = self.task
        # Other tasks have code of their own, which reads the numbers by their position.
        if self.has_parts and task.name.startswith(names.DATASET):
            cause = matching.conflict(task, own)
        else:
            cause = mismatch(task, replace(own, action_range=task.actions)) or _other_numbers(
                task, own
            )
        if cause:
            raise ThriftyError(f"It {cause}")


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
    own = hello.description
    applicant = _Applicant(robot, own.task(robot.task), bool(own.parts)) if own else None
    if applicant and robot.task not in TASKS:
        return _admit_described(applicant)
    task = catalog.known_task(robot.task)
    if applicant:
        _check_spaces(task, applicant)
    elif (hello.observation_size, hello.action_size) != (task.observation_size, task.action_size):
        cause = shape_mismatch(task, (hello.observation_size,), hello.action_size)
        raise ThriftyError(f"It {cause}")
    return task


def _admit_described(applicant: _Applicant) -> Task:
    own = applicant.task
    stored = catalog.find_task(own.name)
    if stored and stored.settings and own.settings not in ("", stored.settings):
        return stored  # Its first directive has it start again with the task's settings.
    if stored and _other_actions(stored, own) and bounds.are_guessed(TaskState.of(own.name)):
        _wait_for_own_bounds(applicant, stored)
    # Nearly every hello changes nothing, and must not take the database's lock.
    if _changes(applicant):
        with transaction.atomic():
            TaskState.objects.update_or_create(task=own.name, defaults=_changes(applicant))
    return own


def _wait_for_own_bounds(applicant: _Applicant, imported: Task) -> NoReturn:
    applicant.check_against(imported)
    own = applicant.task
    proposal = bounds.proposal_of(TaskState.of(own.name))
    if proposal and proposal.refuses(own.actions):
        raise ThriftyError(f"{own.name} cannot take its action bounds. {proposal.refusal}")
    bounds.propose(applicant.robot, own.actions, own.action_names)
    raise NotYetError(f"The worker is converting the episodes of {own.name} to its action bounds.")


def _changes(applicant: _Applicant) -> dict[str, Any]:
    """Return the fields of the task's row that this hello changes."""
    robot, own = applicant.robot, applicant.task
    state, stored = TaskState.of(own.name), catalog.find_task(own.name)
    changes: dict[str, Any] = {}
    if robot.pk not in state.admitted:
        changes["admitted"] = [*state.admitted, robot.pk]
    if not stored:
        catalog.check_not_deleted(own.name)
        return changes | {"description": catalog.as_stored(own), "described_by": robot}
    if describe(revised := _revised(applicant, stored, state)) != describe(stored):
        changes["description"] = catalog.as_stored(revised)
    return changes


def _revised(applicant: _Applicant, stored: Task, state: TaskState) -> Task:
    """Return the task as it stands after this hello.

    Only its first robot that is still in service may change it, and only while no other is
    connected. What the data means is fixed once there is an episode, or a second robot. Any
    robot may add a camera.
    """
    robot, own = applicant.robot, applicant.task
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
    _check_spaces(stored, applicant)
    if is_dataset and (differences := setting_differences(stored.settings, own.settings)):
        raise ThriftyError(f"{own.name} is in use with other settings: {differences}.")
    if not may_change:
        if not is_dataset:
            return stored
        _check_instructions(stored, own)
        known = {part.name for part in stored.parts}
        return matching.with_cameras(
            stored, [p for p in picture_parts(own.parts) if p.name not in known]
        )
    if applicant.has_parts:
        stored = matching.with_parts_of(stored, own)
    kept = {name: getattr(stored, name) for name in _FIXED_BY_DATA}
    kept |= {name: getattr(own, name) or getattr(stored, name) for name in _KEPT_UNLESS_STATED}
    if not state.described_by_id:  # An import described it.
        kept["goal"] = own.goal or stored.goal
        if own.rate_is_guessed or not stored.rate_is_guessed:
            kept |= {"rate_hz": stored.rate_hz, "rate_is_guessed": stored.rate_is_guessed}
    return replace(own, **kept)


def _check_spaces(task: Task, applicant: _Applicant) -> None:
    applicant.check_against(task)
    if cause := _other_actions(task, applicant.task):
        raise ThriftyError(f"It {cause}")


def _other_actions(task: Task, own: Task) -> str | None:
    """Keys and policies reach a robot by position, so all of a task's robots need one order."""
    if task.action_names and own.action_names not in ((), task.action_names):
        theirs, ours = (", ".join(each.action_names) for each in (own, task))
        return f"acts on {theirs:.400}, but {task.name} on {ours:.400}, in that order."
    return mismatch(task, replace(task, action_range=own.actions, axes=own.axes))


def _other_numbers(task: Task, own: Task) -> str | None:
    ours, theirs = (sum(column.size for column in each.columns) for each in (task, own))
    if task.sees_images and ours not in (0, theirs):
        return f"has {theirs} numbers beside its image, but {task.name} has {ours}."
    return None


def _check_instructions(task: Task, own: Task) -> None:
    """Drivers are shown the task's goal and keys, so a robot must not expect others."""
    if own.goal not in ("", task.goal):
        difference = f"the goal {task.goal!r}, not {own.goal!r}"
    elif own.axes not in (numbered_axes(own.action_size), plain_axes(own.action_names), task.axes):
        difference = "other keys"
    else:
        return
    raise ThriftyError(
        f"Another robot uses {task.name} with {difference}. To change that, stop the task's robots,"
        " and start the one that joined it first before the others."
    )
