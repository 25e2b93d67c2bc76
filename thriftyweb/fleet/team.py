"""Who is there to help, and in what order the requests come to them."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta
from uuid import UUID

from django.db.models import Case, F, Q, QuerySet, When
from django.utils import timezone

from robots.protocol import Teammate
from thriftyweb import prepared
from thriftyweb.accounts.models import Role, User
from thriftyweb.fleet.models import OFFLINE, FleetSettings, HelpRequest, Presence

# With the riskiest first, a request this old goes ahead of all younger ones.
STARVED_AFTER = timedelta(seconds=60)
UNFINISHED = (HelpRequest.State.OPEN, HelpRequest.State.CLAIMED)


def arrive(socket: UUID, user: User, process: UUID) -> None:
    Presence.objects.create(id=socket, user=user, process=process)


def depart(socket: UUID) -> None:
    Presence.objects.filter(pk=socket).delete()


def set_away(user: User, away: bool) -> None:
    User.objects.filter(pk=user.pk).update(is_away=away)


def teammate(user: User) -> Teammate:
    robots = () if user.is_administrator else tuple(robot.pk for robot in user.own_robots.all())
    return Teammate(username=user.username, is_away=user.is_away, robots=robots or None)


def connected() -> tuple[Teammate, ...]:
    """Return the people who are connected and can drive, by username."""
    robots: dict[tuple[str, bool], list[int]] = defaultdict(list)
    for username, is_away, role, robot in _connected_drivers():
        robots[username, is_away] += [robot] if robot and role != Role.ADMINISTRATOR else []
    return tuple(
        Teammate(username=username, is_away=is_away, robots=tuple(own) or None)
        for (username, is_away), own in robots.items()
    )


def may_drive(mate: Teammate, robot_id: int) -> bool:
    return mate.robots is None or robot_id in mate.robots


def available_for(robot_id: int, team: Sequence[Teammate]) -> list[str]:
    return [mate.username for mate in team if not mate.is_away and may_drive(mate, robot_id)]


def passers() -> defaultdict[int, set[str]]:
    """Return who has passed each unfinished request on, by the request's id."""
    usernames = defaultdict(set)
    for request, username in _passes():
        usernames[request].add(username)
    return usernames


def offered_to(robot_id: int, passed: Collection[str], team: Sequence[Teammate]) -> tuple[str, ...]:
    """Return who is offered a request. If everyone has passed it on, it comes back to them all."""
    available = available_for(robot_id, team)
    return tuple([name for name in available if name not in passed] or available)


def fleet_settings() -> FleetSettings:
    return _settings.first() or FleetSettings()


def queue(fleet: FleetSettings) -> Iterator[HelpRequest]:
    """Yield the requests that wait for a supervisor, next to be served first."""
    if fleet.is_paused:
        return iter(())
    if fleet.queue_order == FleetSettings.Order.RISKIEST:
        return _riskiest_first(timezone.now() - STARVED_AFTER)
    return _oldest_first()


@prepared.Select
def _settings() -> QuerySet[FleetSettings]:
    return FleetSettings.objects.all()


def _waiting() -> QuerySet[HelpRequest]:
    return HelpRequest.objects.filter(
        state=HelpRequest.State.OPEN, robot__is_paused=False, robot__is_retired=False
    ).exclude(Q(robot__state=OFFLINE) | Q(robot__is_real=True, robot__stop__isnull=False))


@prepared.Select
def _oldest_first() -> QuerySet[HelpRequest]:
    return _waiting().order_by("asked_at", "pk")


@prepared.Select
def _riskiest_first(starved_before: datetime) -> QuerySet[HelpRequest]:
    urgency = Case(When(asked_at__lt=starved_before, then=2.0), default=F("risk"))
    return _waiting().order_by(urgency.desc(), "asked_at", "pk")


@prepared.Select
def _passes() -> QuerySet[HelpRequest, tuple[int, str]]:
    passed = HelpRequest.objects.filter(state__in=UNFINISHED, passed_by__isnull=False)
    return passed.values_list("pk", "passed_by__username")


@prepared.Select
def _connected_drivers() -> QuerySet[User, tuple[str, bool, str, int | None]]:
    users = User.objects.filter(pk__in=Presence.objects.values("user"), is_active=True)
    drivers = users.exclude(role=Role.VIEWER).order_by("username", "own_robots__pk")
    return drivers.values_list("username", "is_away", "role", "own_robots__pk")
