"""Keeps the rows of robots, leases and presence true, whichever process or database has died."""

import time
from dataclasses import dataclass
from datetime import timedelta
from uuid import UUID

from django.db.models import Q
from django.utils import timezone

from thriftyweb import offloading
from thriftyweb.fleet import dispatch
from thriftyweb.fleet.models import OFFLINE, Lease, Presence, Robot, WebProcess

DEAD_AFTER_S = 6.0


@dataclass(frozen=True, kw_only=True)
class LivenessReport:
    processes: list[UUID]  # Oldest first.
    moved_robots: dict[int, UUID | None]  # Of those that are held here: where the rows have them.
    forgotten_sockets: set[UUID]
    has_mended: bool


class LivenessCheck:
    def __init__(self, process: UUID, is_alone: bool) -> None:
        self._process, self._is_alone = process, is_alone
        self._answered_at = self._steady_since = time.monotonic()

    def check(self, robots: set[int], sockets: set[UUID], drivers: set[UUID]) -> LivenessReport:
        """With all that this process holds. `drivers` are some of its `sockets`."""
        processes = [self._process] if self._is_alone else self._sign_in()
        return offloading.call(self._mend, processes, robots, sockets, drivers)

    def _mend(
        self, processes: list[UUID], robots: set[int], sockets: set[UUID], drivers: set[UUID]
    ) -> LivenessReport:
        own = self._process
        # Not from the list, which would lack a process that has started since.
        others = WebProcess.objects.exclude(pk=own).values("pk")
        elsewhere = Q(pk__in=[]) if self._is_alone else Q(process__in=others)

        online = Robot.objects.exclude(state=OFFLINE, process=None)
        strays = list(online.exclude(elsewhere).exclude(process=own, pk__in=robots))
        for robot in strays:
            dispatch.mark_offline(robot.pk, robot.process)
        if gone := list(Presence.objects.exclude(elsewhere).exclude(pk__in=sockets)):
            Presence.objects.filter(pk__in=[presence.pk for presence in gone]).delete()
        leases = Lease.objects.filter(ended_at=None).exclude(socket__in=drivers)
        orphans = list(leases.exclude(socket__in=Presence.objects.filter(elsewhere).values("pk")))
        for lease in orphans:
            dispatch.end_lease(lease.pk, "driver_left")

        moved = Robot.objects.filter(pk__in=robots).exclude(process=own)
        present = Presence.objects.filter(process=own).values_list("pk", flat=True)
        return LivenessReport(
            processes=processes,
            moved_robots=dict(moved.values_list("pk", "process")),
            forgotten_sockets=sockets.difference(present),
            has_mended=bool(strays or gone or orphans),
        )

    def leave(self) -> None:
        WebProcess.objects.filter(pk=self._process).delete()

    def _sign_in(self) -> list[UUID]:
        now = timezone.now()
        if not WebProcess.objects.filter(pk=self._process).update(seen_at=now):
            WebProcess.objects.create(pk=self._process, started_at=now, seen_at=now)
        earlier, self._answered_at = self._answered_at, time.monotonic()
        # After an outage of the database, the others need time to answer too.
        if self._answered_at - earlier > DEAD_AFTER_S / 2:
            self._steady_since = self._answered_at
        if self._answered_at - self._steady_since > DEAD_AFTER_S / 2:
            dead = WebProcess.objects.filter(seen_at__lt=now - timedelta(seconds=DEAD_AFTER_S))
            if dead.exists():  # To delete takes the write lock.
                dead.delete()
        return list(WebProcess.objects.values_list("pk", flat=True)) or [self._process]
