"""Keeps one robot from filling the storage, or the tables, that all of them share."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from django.conf import settings
from django.db import transaction
from django.db.models import Count, F, OuterRef, QuerySet, Subquery, Sum
from django.utils import timezone

from thrifty.errors import ThriftyError
from thriftyweb import prepared
from thriftyweb.accounts.models import User
from thriftyweb.fleet import changes
from thriftyweb.fleet.models import Robot
from thriftyweb.journals.models import UNSTORED, Journal, Quota

GB = 2**30
MAX_LIMIT_GB = 10**6
MIN_CHARGE_BYTES = 64 * 2**10  # For an episode, so that the quota limits rows as well as bytes.
MAX_EPISODES_PER_HOUR = 3600


class OverQuotaError(ThriftyError):
    """The robot must keep its journal for now."""


@dataclass(frozen=True, kw_only=True)
class Usage:
    robot: str
    used_gb: float
    limit_gb: float
    is_default: bool


def usages(robots: QuerySet[Robot]) -> list[Usage]:
    """Return how much of its quota each robot has used."""
    return [_usage(*row) for row in _usage_rows(robots, apart_from="")]


def usage(robot: Robot, apart_from: str = "") -> Usage:
    """Return how much of its quota a robot has used, without the journal named `apart_from`."""
    [row] = _own_usage_row(robot.pk, apart_from)
    return _usage(*row)


def _usage_rows(robots: QuerySet[Robot], apart_from: str) -> QuerySet[Robot, Any]:
    """An upload counts in full from its first part, so that it always has room to finish."""
    begun = Journal.objects.filter(UNSTORED, received__gt=0).exclude(name=apart_from)
    sums = begun.filter(robot=OuterRef("pk")).values("robot").annotate(total=Sum("size"))
    return robots.values_list(
        "name", "quota__own_limit_gb", "quota__stored_bytes", Subquery(sums.values("total"))
    )


def _usage(name: str, own_limit_gb: float | None, stored: int | None, begun: int | None) -> Usage:
    return Usage(
        robot=name,
        used_gb=((stored or 0) + (begun or 0)) / GB,
        limit_gb=settings.THRIFTY_ROBOT_QUOTA_GB if own_limit_gb is None else own_limit_gb,
        is_default=own_limit_gb is None,
    )


@prepared.Select
def _own_usage_row(robot_id: int, apart_from: str) -> QuerySet[Robot, Any]:
    return _usage_rows(Robot.objects.filter(pk=robot_id), apart_from)


@prepared.Select
def _count_stored(robot_id: int, since: datetime) -> QuerySet[Journal, tuple[int]]:
    own = Journal.objects.filter(robot=robot_id, state=Journal.State.STORED, touched_at__gt=since)
    return own.values("robot").annotate(total=Count("pk")).values_list("total")


@prepared.Update
def _add_stored_bytes(robot_id: int, size: int) -> Any:
    return Quota.objects.filter(robot=robot_id), {"stored_bytes": F("stored_bytes") + size}


def check(journal: Journal) -> None:
    """Raise `OverQuotaError` unless the robot may add this journal now."""
    robot, now = journal.robot, timezone.now()
    found = usage(robot, apart_from=journal.name)
    if found.used_gb + _charge(journal) / GB > found.limit_gb:
        raise OverQuotaError(
            f"{robot} has used {found.used_gb:.3g} GB of its quota of {found.limit_gb:g} GB, which "
            "leaves no room for this episode. Raise the quota under Manage → Journals."
        )
    [recent] = _count_stored.first(robot.pk, now - timedelta(hours=1)) or [0]
    if recent >= MAX_EPISODES_PER_HOUR:
        raise OverQuotaError(
            f"{robot} has stored {MAX_EPISODES_PER_HOUR:,} episodes within an hour, which is the "
            "limit. It will send the rest later."
        )


def charge(journal: Journal) -> None:
    """Call this in the transaction that stores the journal's episode."""
    if not _add_stored_bytes(journal.robot_id, size := _charge(journal)):
        Quota.objects.create(robot=journal.robot, stored_bytes=size)


@transaction.atomic
def set_limit(user: User, robot: Robot, limit_gb: float | None) -> None:
    """Set a robot's quota. None stands for the server's default."""
    quota, _ = Quota.objects.get_or_create(robot=robot)
    if quota.own_limit_gb != limit_gb:
        changes.record(user, robot, "quota_gb", quota.own_limit_gb, limit_gb)
        Quota.objects.filter(robot=robot).update(own_limit_gb=limit_gb)


def _charge(journal: Journal) -> int:
    return max(journal.size, MIN_CHARGE_BYTES)
