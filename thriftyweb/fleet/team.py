"""Who is there to help, and in what order the requests come to them."""

from collections.abc import Sequence
from datetime import timedelta
from uuid import UUID

from django.db.models import Q
from django.utils import timezone

from robots.protocol import Teammate
from thriftyweb.accounts.models import Role, User
from thriftyweb.fleet.models import OFFLINE, FleetSettings, HelpRequest, Presence

# With the riskiest first, a request this old goes ahead of all younger ones.
STARVED_AFTER = timedelta(seconds=60)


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
    users = User.objects.filter(pk__in=Presence.objects.values("user"), is_active=True)
    drivers = users.exclude(role=Role.VIEWER).order_by("username").prefetch_related("own_robots")
    return tuple(map(teammate, drivers))


def may_drive(mate: Teammate, robot_id: int) -> bool:
    return mate.robots is None or robot_id in mate.robots


def available_for(robot_id: int, team: Sequence[Teammate]) -> list[str]:
    return [mate.username for mate in team if not mate.is_away and may_drive(mate, robot_id)]


def passers(request: HelpRequest) -> set[str]:
    return {user.username for user in request.passed_by.all()}


def offered_to(request: HelpRequest, team: Sequence[Teammate]) -> tuple[str, ...]:
    """It comes back to those who passed it on if nobody else is left."""
    available, passed = available_for(request.robot_id, team), passers(request)
    return tuple([name for name in available if name not in passed] or available)


def queue(fleet: FleetSettings) -> list[HelpRequest]:
    """The requests that wait for a supervisor, next to be served first."""
    if fleet.is_paused:
        return []
    waiting = HelpRequest.objects.filter(
        state=HelpRequest.State.OPEN, robot__is_paused=False, robot__is_retired=False
    ).exclude(Q(robot__state=OFFLINE) | Q(robot__is_real=True, robot__stop__isnull=False))
    ordered = waiting.order_by("asked_at", "pk").select_related("robot")
    requests = list(ordered.prefetch_related("passed_by"))
    if fleet.queue_order == FleetSettings.Order.RISKIEST:
        starved = timezone.now() - STARVED_AFTER
        requests.sort(key=lambda request: -2 if request.asked_at < starved else -request.risk)
    return requests
