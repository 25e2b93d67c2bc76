"""The stop button. Anyone who is signed in may press it."""

from django.dispatch import Signal

from thriftyweb.accounts.models import User
from thriftyweb.fleet import changes
from thriftyweb.fleet.models import OFFLINE, Robot

pressed = Signal()  # With `robots`, their ids, and `username`. The hub passes it on.


def stop(user: User, robots: list[Robot]) -> list[Robot]:
    """Return those that were connected. The others hold by themselves."""
    # Before any write, which could wait for a lock.
    pressed.send(None, robots=[robot.pk for robot in robots], username=user.username)
    connected = [robot for robot in robots if robot.state != OFFLINE]
    for robot in connected:
        changes.record(user, robot, "arm", None, "stopped")
    return connected
