"""Runs a process for each simulated robot that should run, under `up` or `simulators`."""

import math
import socket
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress

from django.conf import settings
from django.db import Error as DatabaseError
from django.db import connection
from django.db.models import Q
from django.utils import timezone
from filelock import FileLock, Timeout

from thrifty.errors import ThriftyError
from thriftyweb.fleet import task_choices
from thriftyweb.fleet.models import Simulator, SimulatorHost
from thriftyweb.launcher.processes import Child, stop_all

DEFAULT_CAPACITY = 16
LOOK_S = 1.0
HEARTBEAT_S = 15.0
# The networks are small: more threads only spin, on cores that other robots need.
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Host:
    """Call `keep_running` several times a second, and `close` at the end.

    `flags` go to every robot's command. Only `up` gives `own_flags`, which go to its own robots, by
    task. Those do not count towards `capacity`.
    """

    def __init__(
        self,
        server_url: str,
        flags: Sequence[str] = (),
        own_flags: Mapping[str, Sequence[str]] | None = None,
        capacity: int = DEFAULT_CAPACITY,
    ) -> None:
        self._flags = ["--server", server_url, *flags]
        self._own_flags, self._capacity = own_flags, capacity
        # The name outlives the process, so that after a crash the robots return to their journals.
        machine = socket.gethostname()
        self._name = f"{machine}:{settings.THRIFTY_HOME}"[:300]
        self._lock = FileLock(settings.THRIFTY_HOME / f"simulators-{machine}.lock")
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise ThriftyError(
                f"Simulators are run from {settings.THRIFTY_HOME} already."
            ) from None
        self._children: dict[int, Child] = {}  # By robot id.
        self._row = SimulatorHost()
        self._looked_at = self._beat_at = -math.inf

    def keep_running(self) -> None:
        if time.monotonic() - self._looked_at >= LOOK_S:
            self._looked_at = time.monotonic()
            try:
                self.follow_the_database()
            except DatabaseError:
                connection.close()  # The robots work on, and the next look connects afresh.
        for child in self._children.values():
            child.keep_running()

    def follow_the_database(self) -> None:
        """Stop the robots that should not run here, claim waiting ones, and report failures."""
        self._beat(self._row.is_full)
        self._claim()
        rows = list(Simulator.objects.filter(host=self._row).select_related("robot"))
        wanted = {row.pk: row for row in rows if self._is_wanted(row)}
        stop_all([self._children.pop(key) for key in self._children.keys() - wanted.keys()])
        for row in rows:
            own = Simulator.objects.filter(pk=row.pk, host=self._row)
            if row.pk not in wanted:
                own.update(host=None, failure="")
            elif (failure := self._run(row)) != row.failure:
                own.update(failure=failure)
        self._beat(sum(not row.is_from_up for row in wanted.values()) >= self._capacity)

    def close(self, *others: Child) -> None:
        """Stop the robots together with `others`, and let any host take them up."""
        stop_all([*self._children.values(), *others])
        self._children.clear()
        with suppress(DatabaseError):
            SimulatorHost.objects.filter(name=self._name).delete()
        self._lock.release()

    def _is_wanted(self, row: Simulator) -> bool:
        is_allowed = self._row.is_up or not row.is_from_up
        return is_allowed and row.should_run and not row.robot.is_retired

    def _beat(self, is_full: bool) -> None:
        if is_full != self._row.is_full or time.monotonic() - self._beat_at >= HEARTBEAT_S:
            is_up = self._own_flags is not None
            fields = {"seen_at": timezone.now(), "is_up": is_up, "is_full": is_full}
            self._row, _ = SimulatorHost.objects.update_or_create(name=self._name, defaults=fields)
            self._beat_at = time.monotonic()

    def _claim(self) -> None:
        free = Simulator.objects.filter(
            Q(host=None) | ~Q(host__in=SimulatorHost.living()), should_run=True
        )
        waiting = list(free.filter(robot__is_retired=False).values_list("pk", "is_from_up"))
        chosen = [key for key, is_from_up in waiting if is_from_up and self._row.is_up]
        if not self._row.is_full:  # One at each look, which spreads them among the hosts.
            chosen += [key for key, is_from_up in waiting if not is_from_up][:1]
        if chosen:
            free.filter(pk__in=chosen).update(host=self._row, failure="")

    def _run(self, row: Simulator) -> str:
        """Make sure that the robot has a process, and return why that last failed, if it did."""
        robot = row.robot
        if row.pk not in self._children:
            if not task_choices.may_import(robot.task):
                return "Its task names a module that no command on the server has named."
            own_flags = (self._own_flags or {}).get(robot.task, ()) if row.is_from_up else ()
            self._children[row.pk] = Child(
                name=robot.name,
                module="thriftyweb",
                arguments=["robot", "--task", robot.task, *self._flags, *own_flags],
                environment={**ONE_THREAD, "THRIFTY_ROBOT_TOKEN": robot.issue_token()},
                explains_failures=True,
            )
        return self._children[row.pk].failure
