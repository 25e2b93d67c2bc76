"""Makes and logs administrators' changes, whether they come from a page, the admin or the API."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Model

from thrifty.errors import ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.fleet.models import Change, Mode, Robot, Schedule
from thriftyweb.training.models import PolicyVersion
from thriftyweb.training.policies import versions
from thriftyweb.training.tasks import catalog

logger = logging.getLogger(__name__)

_Settings = TypeVar("_Settings", bound=Model)


def record(user: User, subject: object, field: str, old: object, new: object) -> None:
    change = Change.objects.create(
        username=user.username,
        robot=subject if isinstance(subject, Robot) else None,
        subject=str(subject),
        field=field,
        old="" if old is None else str(old),
        new="" if new is None else str(new),
    )
    transaction.on_commit(lambda: logger.info("%s from %r to %r.", change, change.old, change.new))


def record_differences(
    user: User, subject: object, old: Mapping[str, Any], new: Mapping[str, Any]
) -> list[str]:
    """Log each field that differs, in order of name, and return those names."""
    changed = sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name))
    for name in changed:
        record(user, subject, name, old.get(name), new.get(name))
    return changed


def settle_version(robot: Robot) -> None:
    """Pin the version in use if a deployed robot names none. Raises `ValidationError`."""
    if robot.mode == Mode.DEPLOYED and robot.pinned_version is None:
        robot.pinned_version = versions.in_use(robot.task)
        if robot.pinned_version is None:
            raise ValidationError({"mode": f"{robot.task} has no policy to deploy yet."})
    stored = PolicyVersion.objects.filter(task=robot.task, version=robot.pinned_version or 0)
    if robot.pinned_version is not None and not stored.exclude(file="").exists():
        problem = f"{robot.task} has no version {robot.pinned_version} with its weights."
        raise ValidationError({"pinned_version": problem})


def check_task_is_kept(task: str) -> None:
    """Raise `ValidationError` if the task has been deleted, and can still be restored."""
    try:
        catalog.check_not_deleted(task)
    except ThriftyError as error:
        raise ValidationError({"task": str(error)}) from error


@transaction.atomic
def add_robot(user: User, robot: Robot) -> str:
    """Store a new robot, and return its token. Raises `ValidationError` by field."""
    check_task_is_kept(robot.task)
    settle_version(robot)
    robot.full_clean()
    robot.save()
    record(user, robot, "added", None, f"{robot.task}, alpha {robot.own_alpha}")
    return robot.issue_token()


@transaction.atomic
def change_robot(user: User, robot_id: int, values: Mapping[str, Any]) -> Robot:
    """Change a robot's settings, or raise `ValidationError` by field and change nothing."""
    before, robot = Robot.objects.get(pk=robot_id), Robot.objects.get(pk=robot_id)
    for name, value in values.items():
        setattr(robot, name, value)
    if before.is_retired and not robot.is_retired:
        check_task_is_kept(robot.task)
    if before.mode == Mode.DEPLOYED != robot.mode and "pinned_version" not in values:
        robot.pinned_version = None  # Or deploying it again would bring an old version back.
    settle_version(robot)
    robot.full_clean()
    edited = (*values, "pinned_version")
    old, new = ({name: getattr(row, name) for name in edited} for row in (before, robot))
    # Saving every field would undo what the robot reported meanwhile.
    robot.save(update_fields=record_differences(user, robot, old, new))
    return robot


@transaction.atomic
def set_alpha(user: User, robots: Iterable[Robot], alpha: float) -> None:
    """Set the α of each robot's present mode."""
    for robot in robots:
        change_robot(user, robot.pk, {Robot.alpha_field(robot.mode): alpha})


@transaction.atomic
def rotate_token(user: User, robot: Robot) -> str:
    if robot.is_local:
        raise ThriftyError(f"{robot} is run by this server, and gets a new token at every start.")
    record(user, robot, "token", None, "replaced")
    return robot.issue_token()


@transaction.atomic
def change_settings(user: User, model: type[_Settings], values: Mapping[str, Any]) -> _Settings:
    """Change a table of settings that has one row. Raises `ValidationError` by field."""
    row = model._default_manager.first() or model()
    record_differences(user, row, {name: getattr(row, name) for name in values}, values)
    for name, value in values.items():
        setattr(row, name, value)
    row.full_clean()
    row.save()
    return row


@contextmanager
def changing_schedule(user: User, schedule: Schedule) -> Iterator[None]:
    """Log, as one change, whatever the block does to a schedule and its periods."""

    def stored() -> str | None:
        row = Schedule.objects.filter(pk=schedule.pk).first() if schedule.pk else None
        return f"{row}: {row.describe()}" if row else None

    with transaction.atomic():
        old = stored()
        yield
        if old != (new := stored()):
            record(user, f"schedule {schedule}", "periods", old, new)


def delete_schedule(user: User, schedule: Schedule) -> None:
    with changing_schedule(user, schedule):
        if names := ", ".join(robot.name for robot in schedule.robot_set.all()):
            raise ThriftyError(f"{schedule} is in use by {names}.")
        schedule.delete()


def flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings under dotted names, such as `camera.topic`."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        is_group = isinstance(value, dict)
        flat |= flattened(value, f"{prefix}{name}.") if is_group else {prefix + name: value}
    return flat
