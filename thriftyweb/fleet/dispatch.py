"""Every change to who needs help and who is driving. Each is one transaction, safe to repeat."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any
from uuid import UUID

import msgspec
from django.db import IntegrityError, transaction
from django.db.models import QuerySet
from django.utils import timezone

from robots.protocol import Claim, Ending, Status
from thrifty.errors import ThriftyError
from thriftyweb import prepared
from thriftyweb.accounts.models import User
from thriftyweb.fleet import changes, drivability, team
from thriftyweb.fleet.models import OFFLINE, FleetSettings, HelpRequest, Lease, Robot
from thriftyweb.gateway.models import REAL_TASKS, Site

State = HelpRequest.State

# After these the robot still needs someone, so its request keeps its place in the queue.
UNFINISHED_ENDINGS: tuple[Ending, ...] = (
    "driver_left",
    "driver_idle",
    "robot_left",
    "revoked",
    "paused",
    "passed_on",
)


class UnavailableError(ThriftyError):
    """A person cannot have the robot that they asked for. The message says why."""


@transaction.atomic
def report_statuses(process: UUID, statuses: Mapping[int, Status]) -> None:
    """Make the rows agree with what robots say of themselves. `statuses` is by robot id."""
    for robot_id, status in statuses.items():
        said = status.state, status.policy_version, status.alpha, msgspec.to_builtins(status.hold)
        if _set_status(robot_id, process, *said):  # Otherwise it has moved to another process.
            _follow_status(robot_id, status)


def _follow_status(robot_id: int, status: Status) -> None:
    if status.gateway:
        reported = {"reported_status": msgspec.to_builtins(status.gateway)}
        Site.objects.update_or_create(robot_id=robot_id, defaults=reported)
    unfinished = {request.uid: request for request in _unfinished_requests(robot_id)}
    if ask := status.request:
        names = "reason", "risk", "wants_demonstration", "fault"
        said = {name: getattr(ask, name) for name in names}
        request = (
            unfinished.pop(ask.id, None)
            or _request.first(robot_id, ask.id)
            or HelpRequest.objects.create(robot_id=robot_id, uid=ask.id, **said)
        )
        # Someone may have taken over just as the robot asked.
        state = State.CLAIMED if _attach_to_lease(robot_id, request.pk) else State.OPEN
        if request.state != state:
            _move_request(request.pk, request.state, state)
    if unfinished:
        over = HelpRequest.objects.filter(robot_id=robot_id, uid__in=list(unfinished))
        over.filter(lease=None).delete()  # Nobody took them, and a robot could make any number.
        over.update(state=State.CLOSED)


@transaction.atomic
def claim(user: User, wanted: Claim, socket: UUID) -> Lease:
    """Give `user` a robot, or raise `UnavailableError` with the cause."""
    fleet = team.fleet_settings()
    if fleet.is_paused:
        raise UnavailableError("The fleet is paused.")
    request: HelpRequest | None
    if wanted.robot is None:
        if wanted.demonstrate:
            raise UnavailableError("Name the robot to demonstrate on.")
        robot, request = _next_in_queue(user, fleet, wanted.scripted)
    else:
        robot = _drivable_robot(user, wanted.robot, wanted.demonstrate)
        if robot.task in REAL_TASKS:
            _check_gateway(robot, wanted)
        elif robot.is_real:
            _check_real(robot)
        if wanted.force:
            revoke(user, robot)
        request = next(filter(_take, list(_unfinished_requests(robot.pk))), None)
    if not robot.process:
        raise UnavailableError(f"{robot} is offline.")
    purpose = "demonstration" if wanted.demonstrate else "help" if request else "takeover"
    try:
        return Lease.objects.create(
            robot=robot,
            user=user,
            socket=socket,
            request=request,
            purpose=purpose,
            is_scripted=wanted.scripted,
        )
    except IntegrityError:
        raise UnavailableError(f"Someone else is driving {robot}.") from None


def _next_in_queue(
    user: User, fleet: FleetSettings, is_scripted: bool
) -> tuple[Robot, HelpRequest]:
    """Take the first request that is meant for this person."""
    mate, passers = team.teammate(user), team.passers()
    connected = team.connected() if passers else ()
    for request in team.queue(fleet):
        robot_id, passed = request.robot_id, passers[request.pk]
        if not team.may_drive(mate, robot_id) or (
            user.username in passed
            and user.username not in team.offered_to(robot_id, passed, connected)
        ):
            continue
        [robot] = _robot(robot_id)
        is_refused = drivability.refusals([robot]) or (is_scripted and robot.task in REAL_TASKS)
        if not is_refused and _take(request):
            return robot, request
    raise UnavailableError("No robot is waiting for your help.")


def _take(request: HelpRequest) -> bool:
    """Of two supervisors who read an open request at once, only one changes its row."""
    return bool(_move_request(request.pk, State.OPEN, State.CLAIMED))


def _drivable_robot(user: User, robot_id: int, demonstrate: bool) -> Robot:
    robot = _robot.first(robot_id)
    if not robot:
        raise UnavailableError(f"There is no robot {robot_id}.")
    if not team.may_drive(team.teammate(user), robot_id):
        raise UnavailableError(f"{robot} is not one of your robots.")
    if robot.state == OFFLINE or robot.is_paused:
        raise UnavailableError(f"{robot} is {'paused' if robot.is_paused else 'offline'}.")
    if robot.state == "no_policy" and not demonstrate:
        raise UnavailableError(f"{robot} has no policy yet. Record a demonstration instead.")
    return robot


def _check_real(robot: Robot) -> None:
    if robot.stop_id or robot.hold:
        raise UnavailableError(f"{robot} is held. Resume it first.")
    if refusal := drivability.refusals([robot]).get(robot.pk):
        raise UnavailableError(refusal)


def _check_gateway(robot: Robot, wanted: Claim) -> None:
    status = Site.of(robot).status
    if wanted.scripted:
        raise UnavailableError("Only a person may drive a real robot.")
    if not status or status.arm != "armed":
        raise UnavailableError(f"{robot} is held. Arm it first.")
    if status.is_calibrating:
        raise UnavailableError(f"{robot} is not calibrated yet.")
    if status.is_console_driving:
        raise UnavailableError(f"Someone at the console is driving {robot}.")
    if wanted.demonstrate and status.stage != "idle":
        raise UnavailableError("End this episode and reset the scene first.")
    if not wanted.demonstrate and status.stage not in ("working", "demonstration"):
        raise UnavailableError(f"{robot} is not in an episode that allows help.")


@transaction.atomic
def pass_on(user: User, robot_id: int) -> None:
    """Leave a robot's request to the others, or raise `UnavailableError` with the cause."""
    lease = Lease.objects.filter(robot_id=robot_id, user=user, ended_at=None).first()
    requests = HelpRequest.objects.filter(robot_id=robot_id)
    request = lease.request if lease else requests.filter(state=State.OPEN).first()
    if not request:
        raise UnavailableError("That robot has no request to pass on.")
    others = set(team.available_for(robot_id, team.connected())) - {user.username}
    if not others - team.passers()[request.pk]:
        raise UnavailableError("Nobody else is available for this request.")
    request.passed_by.add(user)
    if lease:
        end_lease(lease.pk, "passed_on")


@transaction.atomic
def revoke(administrator: User, robot: Robot) -> None:
    """Take the robot from its driver, if it has one. It then asks for another."""
    if lease := Lease.objects.filter(robot=robot, ended_at=None).first():
        end_lease(lease.pk, "revoked")
        changes.record(administrator, robot, "driver", lease.user, None)


def end_lease(lease_id: UUID, ending: Ending) -> None:
    """End a lease, and close its request or put it back in the queue."""
    if not _open_lease.first(lease_id):  # Both of its ends report it. One waits for the lock.
        return
    with transaction.atomic():
        if _close_lease(lease_id, timezone.now(), ending):
            _release_request(lease_id, State.OPEN if ending in UNFINISHED_ENDINGS else State.CLOSED)


@transaction.atomic
def mark_online(robot_id: int, process: UUID, facts: Mapping[str, object]) -> None:
    """Give the robot to this process, and end any lease that its last connection left open."""
    _end_leases_of(robot_id)
    Robot.objects.filter(pk=robot_id).update(process=process, **facts)


@transaction.atomic
def mark_offline(robot_id: int, process: UUID | None) -> None:
    """Mark the robot offline, unless it has connected to another process since."""
    if Robot.objects.filter(pk=robot_id, process=process).update(state=OFFLINE, process=None):
        _end_leases_of(robot_id)


def process_of(robot_id: int) -> UUID:
    if not (robot := Robot.objects.filter(pk=robot_id).first()) or not robot.process:
        raise UnavailableError("That robot is offline.")
    return robot.process


def _end_leases_of(robot_id: int) -> None:
    for lease in Lease.objects.filter(robot_id=robot_id, ended_at=None):
        end_lease(lease.pk, "robot_left")


@prepared.Select
def _robot(robot_id: int) -> QuerySet[Robot]:
    return Robot.objects.filter(pk=robot_id, is_retired=False)


@prepared.Select
def _request(robot_id: int, uid: UUID) -> QuerySet[HelpRequest]:
    return HelpRequest.objects.filter(robot=robot_id, uid=uid)


@prepared.Select
def _unfinished_requests(robot_id: int) -> QuerySet[HelpRequest]:
    return HelpRequest.objects.filter(robot=robot_id, state__in=team.UNFINISHED)


@prepared.Select
def _open_lease(lease_id: UUID) -> QuerySet[Lease, tuple[int]]:
    return Lease.objects.filter(pk=lease_id, ended_at=None).values_list("robot")


@prepared.Update
def _set_status(
    robot_id: int, process: UUID, state: str, version: int, alpha: float, hold: Any
) -> Any:
    said = {"state": state, "policy_version": version, "reported_alpha": alpha, "hold": hold}
    return Robot.objects.filter(pk=robot_id, process=process), said


@prepared.Update
def _move_request(request_id: int, old: str, new: str) -> Any:
    return HelpRequest.objects.filter(pk=request_id, state=old), {"state": new}


@prepared.Update
def _attach_to_lease(robot_id: int, request_id: int) -> Any:
    return Lease.objects.filter(robot=robot_id, ended_at=None), {"request": request_id}


@prepared.Update
def _close_lease(lease_id: UUID, now: datetime, ending: Ending) -> Any:
    return Lease.objects.filter(pk=lease_id, ended_at=None), {"ended_at": now, "ending": ending}


@prepared.Update
def _release_request(lease_id: UUID, state: str) -> Any:
    own = Lease.objects.filter(pk=lease_id).values("request")
    return HelpRequest.objects.filter(pk__in=own, state=State.CLAIMED), {"state": state}
