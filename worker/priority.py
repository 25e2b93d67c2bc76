"""Makes long jobs give way to the drivers of a large fleet."""

import os
import sys
from contextlib import suppress

from thriftyweb.fleet.models import OFFLINE, Robot
from thriftyweb.offloading import LARGE_FLEET


def give_way_to_large_fleet() -> None:
    """If many robots are connected, give this thread Linux's idle policy for the rest of its life.

    A process that is only nice keeps a core to itself while drivers' messages queue on another.
    A small fleet does without this, since any busy program on a lab's computer would stop training.
    """
    if sys.platform == "linux" and Robot.objects.exclude(state=OFFLINE).count() >= LARGE_FLEET:
        with suppress(OSError):  # Some sandboxes forbid it.
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
