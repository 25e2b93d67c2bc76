"""Every change to who needs help and who is driving. Each is one transaction, safe to repeat."""

from uuid import UUID

from django.db import IntegrityError, transaction
from django.db.models import QuerySet
from django.utils import timezone

from robots.protocol import Claim, Ending, Status
from thrifty.errors import ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.fleet.models import OFFLINE, HelpRequest, Lease, Robot

State = HelpRequest.State

# After these the robot still needs someone, so its request keeps its place in the queue.
UNFINISHED_ENDINGS: tuple[Ending, ...] = ("driver_left", "driver_idle", "robot_left", "revoked")


class UnavailableError(ThriftyError):
    pass


def queue() -> QuerySet[HelpRequest]:
    """The requests that wait for a supervisor, oldest first."""
    waiting = HelpRequest.objects.filter(state=State.OPEN).exclude(robot__state=OFFLINE)
    return waiting.order_by("asked_at", "pk")


@transaction.atomic
def report_status(robot_id: int, status: Status) -> None:
    """Make the rows agree with what the robot says of itself."""
    robot = Robot.objects.filter(pk=robot_id)
    if not robot.update(state=status.state, policy_version=status.policy_version):
        return
    over = HelpRequest.objects.filter(robot_id=robot_id, state__in=(State.OPEN, State.CLAIMED))
    if ask := status.request:
        over = over.exclude(uid=ask.id)
        request, _ = HelpRequest.objects.get_or_create(
            robot_id=robot_id, uid=ask.id, defaults={"reason": ask.reason}
        )
        # Someone may have taken over just as the robot asked.
        if Lease.objects.filter(robot_id=robot_id, ended_at=None).update(request=request):
            HelpRequest.objects.filter(pk=request.pk).update(state=State.CLAIMED)
    over.update(state=State.CLOSED)


@transaction.atomic
def claim(user: User, wanted: Claim) -> Lease:
    """Give `user` a robot, or raise `UnavailableError` with the cause."""
    if wanted.robot is None:
        if wanted.demonstrate:
            raise UnavailableError("Name the robot to demonstrate on.")
        request = _claim_first(queue())
        if not request:
            raise UnavailableError("No robot is waiting for help.")
        robot = request.robot
    else:
        robot = _drivable_robot(wanted.robot, wanted.demonstrate)
        request = _claim_first(queue().filter(robot=robot))
    purpose = "demonstration" if wanted.demonstrate else "help" if request else "takeover"
    try:
        return Lease.objects.create(
            robot=robot, user=user, request=request, purpose=purpose, is_scripted=wanted.scripted
        )
    except IntegrityError:
        raise UnavailableError(f"Someone else is driving {robot}.") from None


def _claim_first(requests: QuerySet[HelpRequest]) -> HelpRequest | None:
    for request in requests.select_related("robot"):
        # Of two supervisors who read this row at once, only one changes it.
        if HelpRequest.objects.filter(pk=request.pk, state=State.OPEN).update(state=State.CLAIMED):
            return request
    return None


def _drivable_robot(robot_id: int, demonstrate: bool) -> Robot:
    robot = Robot.objects.filter(pk=robot_id).first()
    if not robot:
        raise UnavailableError(f"There is no robot {robot_id}.")
    if robot.state == OFFLINE:
        raise UnavailableError(f"{robot} is offline.")
    if robot.state == "no_policy" and not demonstrate:
        raise UnavailableError(f"{robot} has no policy yet. Record a demonstration instead.")
    return robot


@transaction.atomic
def end_lease(lease_id: UUID, ending: Ending) -> None:
    if Lease.objects.filter(pk=lease_id, ended_at=None).update(
        ended_at=timezone.now(), ending=ending
    ):
        state = State.OPEN if ending in UNFINISHED_ENDINGS else State.CLOSED
        HelpRequest.objects.filter(lease=lease_id, state=State.CLAIMED).update(state=state)


@transaction.atomic
def mark_offline(robot_id: int | None = None) -> None:
    """For one robot whose link closed, or for all of them when the server starts."""
    robots = Robot.objects.all() if robot_id is None else Robot.objects.filter(pk=robot_id)
    for lease in Lease.objects.filter(robot__in=robots, ended_at=None):
        end_lease(lease.pk, "robot_left")
    robots.update(state=OFFLINE)
