"""Checks who may give a gateway commands."""

from uuid import UUID

from django.db import transaction

from robots.protocol import Operate
from thriftyweb.accounts.models import User
from thriftyweb.fleet import changes, team
from thriftyweb.fleet.dispatch import UnavailableError
from thriftyweb.fleet.models import Lease
from thriftyweb.gateway.models import Site, gateways


def check_right(user: User, command: Operate, socket: UUID) -> None:
    """Raise `UnavailableError`, with the cause, unless the user may give this command now."""
    if not (robot := gateways().filter(pk=command.robot).first()):
        raise UnavailableError(f"There is no gateway {command.robot}.")
    if not team.may_drive(team.teammate(user), robot.pk):
        raise UnavailableError(f"{robot} is not one of your robots.")
    if not (status := Site.of(robot).status):
        raise UnavailableError(f"{robot} is offline.")
    if status.turn != command.turn:
        raise UnavailableError(
            f"{robot} has changed since your page was updated. Check it and try again."
        )
    if Lease.objects.filter(robot=robot, ended_at=None).exclude(socket=socket).exists():
        raise UnavailableError("Someone else is driving it.")
    if status.is_calibrating and not user.is_administrator:
        raise UnavailableError("Only an administrator can move an arm that is not calibrated.")


@transaction.atomic
def record_arming(user: User, robot_id: int) -> None:
    """Log that a user armed a gateway, which also clears any press of Stop."""
    gateways().filter(pk=robot_id).update(stop=None)
    changes.record(user, gateways().get(pk=robot_id), "arm", None, "armed")
