"""Stores presses of Stop, and resumes robots. `live/stop_relay.py` tells the robots first."""

from collections.abc import Collection
from dataclasses import dataclass
from uuid import UUID

import msgspec
from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.db.models import Q, QuerySet
from msgspec import Struct

from robots.protocol import Hold, Stop
from robots.tasks.names import DATASET
from thrifty.errors import ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.fleet import changes, team
from thriftyweb.fleet.models import Change, Robot, StopPress
from thriftyweb.gateway.models import REAL_TASKS


class Stillness(Struct, frozen=True, kw_only=True):
    """What is known of whether one real robot is still."""

    id: int
    name: str
    is_gateway: bool
    is_connected: bool = False
    stop: Stop | None = None  # The last press, until a person resumes the robot.
    has_confirmed: bool = False  # It has said that it is at rest after that press.
    hold: Hold | None = None


@dataclass(frozen=True, kw_only=True)
class StoredStops:
    robots: dict[int, Stillness]  # Every real robot, as if it were not connected.
    resumed: dict[int, UUID | None]
    recorded: set[UUID]  # Those of the presses that were asked about which `robots` includes.


def real_robots() -> QuerySet[Robot]:
    """A task with no simulator has only real robots, even before they have connected."""
    is_real = Q(is_real=True) | Q(task__in=REAL_TASKS) | Q(task__startswith=DATASET)
    return Robot.objects.filter(is_real, is_retired=False)


def read_stops(presses: Collection[UUID] = ()) -> StoredStops:
    # These come first, so that the robots' rows are no older.
    recorded = set(StopPress.objects.filter(pk__in=presses).values_list("pk", flat=True))
    robots = list(real_robots().select_related("stop"))
    return StoredStops(
        robots={robot.pk: _stillness(robot) for robot in robots},
        resumed={robot.pk: robot.resumed for robot in robots},
        recorded=recorded,
    )


def hold_of(robot: Robot) -> Hold | None:
    return msgspec.convert(robot.hold, Hold) if robot.hold else None


def _stillness(robot: Robot) -> Stillness:
    press, hold = robot.stop, hold_of(robot)
    return Stillness(
        id=robot.pk,
        name=robot.name,
        is_gateway=robot.task in REAL_TASKS,
        stop=Stop(id=press.pk, by=press.username) if press else None,
        has_confirmed=bool(press and hold and hold.stop == press.pk),
        hold=hold,
    )


@transaction.atomic
def record(press: Stop) -> None:
    """Store a press once. Every web process calls this, in case another dies before it can."""
    assert press.id
    row, is_new = StopPress.objects.get_or_create(pk=press.id, defaults={"username": press.by})
    if is_new:
        Change.objects.bulk_create(
            Change(username=press.by, robot=robot, subject=robot.name, field="arm", new="stopped")
            for robot in real_robots()
        )
        real_robots().update(stop=row, resumed=None)


@transaction.atomic
def resume(user: User, robot_id: int, seen: UUID | None) -> None:
    """Let a real robot work again. `seen` is the hold or the press that the person looked at."""
    robot = Robot.objects.get(pk=robot_id)
    if not (user.can_drive and team.may_drive(team.teammate(user), robot.pk)):
        raise PermissionDenied(f"Only someone who may drive {robot} can resume it.")
    if robot.task in REAL_TASKS and robot.process:
        raise ThriftyError(f"{robot} is a gateway. Arm it from its driving page.")
    if not (hold := hold_of(robot)) and not robot.stop_id:
        raise ThriftyError(f"{robot} is not stopped or held.")
    is_behind = hold and robot.process and robot.stop_id not in (None, hold.stop)
    if is_behind or seen not in (None, hold.id if hold else robot.stop_id):
        raise ThriftyError(f"{robot} has been stopped again meanwhile. Look again.")
    resumed = hold.id if hold else None
    Robot.objects.filter(pk=robot.pk).update(stop=None, hold=None, resumed=resumed)
    changes.record(user, robot, "arm", "stopped", "resumed")
