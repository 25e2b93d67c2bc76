"""Every change to who needs help and who is driving. Each is one transaction, safe to repeat."""

from collections.abc import Iterable, Iterator, Mapping
from uuid import UUID

import msgspec
from django.db import IntegrityError, transaction
from django.utils import timezone

from robots.protocol import Claim, Ending, Status
from thrifty.errors import ThriftyError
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
    pass


@transaction.atomic
def report_status(robot_id: int, process: UUID, status: Status) -> None:
    """Make the rows agree with what the robot says of itself."""
    robot = Robot.objects.filter(pk=robot_id, process=process)
    if not robot.update(
        state=status.state,
        policy_version=status.policy_version,
        reported_alpha=status.alpha,
        hold=msgspec.to_builtins(status.hold),
    ):
        return
    if status.gateway:
        reported = {"reported_status": msgspec.to_builtins(status.gateway)}
        Site.objects.update_or_create(robot_id=robot_id, defaults=reported)
    over = HelpRequest.objects.filter(robot_id=robot_id, state__in=(State.OPEN, State.CLAIMED))
    if ask := status.request:
        over = over.exclude(uid=ask.id)
        names = "reason", "risk", "wants_demonstration", "fault"
        said = {name: getattr(ask, name) for name in names}
        request, _ = HelpRequest.objects.get_or_create(robot_id=robot_id, uid=ask.id, defaults=said)
        # Someone may have taken over just as the robot asked.
        is_driven = Lease.objects.filter(robot_id=robot_id, ended_at=None).update(request=request)
        if request.state != (state := State.CLAIMED if is_driven else State.OPEN):
            HelpRequest.objects.filter(pk=request.pk).update(state=state)
    over.filter(lease=None).delete()  # Nobody took them, and a robot could make any number.
    over.update(state=State.CLOSED)


@transaction.atomic
def claim(user: User, wanted: Claim, socket: UUID) -> Lease:
    """Give `user` a robot, or raise `UnavailableError` with the cause."""
    fleet = FleetSettings.load()
    if fleet.is_paused:
        raise UnavailableError("The fleet is paused.")
    if wanted.robot is None:
        if wanted.demonstrate:
            raise UnavailableError("Name the robot to demonstrate on.")
        waiting = team.queue(fleet)
        refused = drivability.refusals([request.robot for request in waiting])
        queue = [
            request
            for request in waiting
            if request.robot_id not in refused
            and not (wanted.scripted and request.robot.task in REAL_TASKS)
        ]
        request = _claim_first(_meant_for(user, queue))
        if not request:
            raise UnavailableError("No robot is waiting for your help.")
        robot = request.robot
    else:
        robot = _drivable_robot(user, wanted.robot, wanted.demonstrate)
        if robot.task in REAL_TASKS:
            _check_gateway(robot, wanted)
        elif robot.is_real:
            _check_real(robot)
        if wanted.force:
            revoke(user, robot)
        request = _claim_first(HelpRequest.objects.filter(robot=robot, state=State.OPEN))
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


def _meant_for(user: User, requests: Iterable[HelpRequest]) -> Iterator[HelpRequest]:
    mate, connected = team.teammate(user), team.connected()
    for request in requests:
        has_passed = user.username in team.passers(request)
        if team.may_drive(mate, request.robot_id) and (
            not has_passed or user.username in team.offered_to(request, connected)
        ):
            yield request


def _claim_first(requests: Iterable[HelpRequest]) -> HelpRequest | None:
    for request in requests:
        # Of two supervisors who read this row at once, only one changes it.
        if HelpRequest.objects.filter(pk=request.pk, state=State.OPEN).update(state=State.CLAIMED):
            return request
    return None


def _drivable_robot(user: User, robot_id: int, demonstrate: bool) -> Robot:
    robot = Robot.objects.filter(pk=robot_id, is_retired=False).first()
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
    if not others - team.passers(request):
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


@transaction.atomic
def end_lease(lease_id: UUID, ending: Ending) -> None:
    if Lease.objects.filter(pk=lease_id, ended_at=None).update(
        ended_at=timezone.now(), ending=ending
    ):
        state = State.OPEN if ending in UNFINISHED_ENDINGS else State.CLOSED
        HelpRequest.objects.filter(lease=lease_id, state=State.CLAIMED).update(state=state)


@transaction.atomic
def mark_online(robot_id: int, process: UUID, facts: Mapping[str, object]) -> None:
    """Another process may not have noticed yet that the robot's last link is dead."""
    _end_leases_of(robot_id)
    Robot.objects.filter(pk=robot_id).update(process=process, **facts)


@transaction.atomic
def mark_offline(robot_id: int, process: UUID | None) -> None:
    """Unless it has connected to another process since."""
    if Robot.objects.filter(pk=robot_id, process=process).update(state=OFFLINE, process=None):
        _end_leases_of(robot_id)


def process_of(robot_id: int) -> UUID:
    if not (robot := Robot.objects.filter(pk=robot_id).first()) or not robot.process:
        raise UnavailableError("That robot is offline.")
    return robot.process


def _end_leases_of(robot_id: int) -> None:
    for lease in Lease.objects.filter(robot_id=robot_id, ended_at=None):
        end_lease(lease.pk, "robot_left")
