"""The stop button. Anyone who is signed in may press it."""

import time
from uuid import uuid4

import msgspec
from django.dispatch import Signal

from thriftyweb.accounts.models import User
from thriftyweb.fleet import changes
from thriftyweb.fleet.models import OFFLINE, Robot
from thriftyweb.gateway.models import Press, Site

pressed = Signal()  # With the ids of the `press` and the `robots`, and `username`.


def stop(user: User, robots: list[Robot]) -> list[Robot]:
    """Return those that were connected. The others hold by themselves."""
    press = Press(id=uuid4(), by=user.username, at=time.time())
    # Before any write, which could wait for a lock.
    pressed.send(
        None, press=press.id, robots=[robot.pk for robot in robots], username=user.username
    )
    connected = [robot for robot in robots if robot.state != OFFLINE]
    for robot in connected:
        stored = {"stored_stop": msgspec.to_builtins(press)}
        Site.objects.update_or_create(robot=robot, defaults=stored)
        changes.record(user, robot, "arm", None, "stopped")
    return connected
