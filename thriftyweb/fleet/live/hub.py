"""Joins supervisors to robots. Actions and frames pass over the bus, never through the database."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable
from uuid import UUID

from django.conf import settings
from django.db import Error as DatabaseError
from msgspec.structs import replace

from robots.protocol import CLOSE_REPLACED, CLOSE_TRY_AGAIN
from thriftyweb import offloading
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.bus import Bus
from thriftyweb.fleet.live.hub_messages import Changed, HubMessage
from thriftyweb.fleet.live.recorder import announce
from thriftyweb.fleet.live.robot_side import RobotSide
from thriftyweb.fleet.live.shedding import Shedding
from thriftyweb.fleet.live.stop_relay import StopRelay
from thriftyweb.fleet.live.supervisor_side import SupervisorSide
from thriftyweb.fleet.liveness import LivenessCheck
from thriftyweb.fleet.snapshot import Snapshot, read_snapshot

logger = logging.getLogger(__name__)

POLL_S = 0.4  # How soon a change made elsewhere, such as a new α or version, is noticed.
REST_SHARE = 19  # The rest after a read of the fleet, so that reading takes 5% of the time.
REST_PER_ROBOT_S = 0.002  # That rest may last this long for each robot, or else `POLL_S`.
LIVENESS_CHECK_S = 1.0
NO_DATABASE = "The database does not answer. Robots keep their episodes until it is back."
NO_REDIS = "Redis does not answer. Nothing is trained, and some robots cannot be seen or driven."


def _chosen_bus() -> Bus:
    if not settings.REDIS_URL:
        return Bus()
    from thriftyweb.fleet.live.redis_bus import RedisBus  # An extra.

    return RedisBus(settings.REDIS_URL)


class Hub:
    def __init__(self) -> None:
        self.bus = _chosen_bus()
        self.shedding = Shedding()
        self.robots, self.supervisors = RobotSide(self.bus, self.shedding), SupervisorSide(self.bus)
        self.stops = StopRelay(self.bus, self.robots)
        self.on_host: Callable[[UUID], None] = lambda _: None  # The oldest web process.
        self._liveness = LivenessCheck(self.bus.process, is_alone=not self.bus.is_shared)
        self._snapshot: Snapshot | None = None
        self._is_stale = asyncio.Event()
        self._is_database_down = False
        self.bus.listeners.append(self)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        await self._check_liveness()
        chores = (
            self.bus.run,
            self.stops.run,
            self.robots.statuses.run,
            self._poll,
            self._keep_checking_liveness,
            self._keep_telling,
        )
        tasks = [asyncio.create_task(chore()) for chore in chores]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            with contextlib.suppress(DatabaseError):
                await database.write(self._liveness.leave)

    def hear(self, sender: UUID, message: HubMessage) -> None:
        if isinstance(message, Changed):
            self._is_stale.set()

    def lose(self, process: UUID) -> None:
        self._is_stale.set()

    async def _poll(self) -> None:
        while True:
            self._is_stale.clear()
            started = time.monotonic()
            try:
                await self._refresh()
            except Exception:
                logger.exception("Cannot read the fleet's state.")
            timer = asyncio.get_running_loop().call_later(POLL_S, self._is_stale.set)
            longest_s = max(POLL_S, REST_PER_ROBOT_S * len(self.robots.peers))
            await asyncio.sleep(min(longest_s, REST_SHARE * (time.monotonic() - started)))
            await self._is_stale.wait()
            timer.cancel()

    async def _refresh(self) -> None:
        robots, supervisors = self.robots.peers.values(), self.supervisors.peers
        leases = [robot.grant.id for robot in robots if robot.grant]
        leases += [supervisor.drive.lease for supervisor in supervisors if supervisor.drive]
        troubles = list(filter(None, [None if self.bus.is_up else NO_REDIS, self.shedding.trouble]))
        try:
            await self.stops.refresh()
            is_needed = robots or supervisors
            self._snapshot = (
                await database.read(offloading.call, read_snapshot, leases) if is_needed else None
            )
            self._is_database_down = False
        except DatabaseError as error:
            if not self._is_database_down:
                logger.error("The database does not answer: %s", error)
            self._is_database_down = True
            troubles.append(NO_DATABASE)
        snapshot = self._snapshot
        self.robots.follow(snapshot)
        self.supervisors.end_finished_drives(snapshot.endings if snapshot else {})
        fleet = snapshot.fleet if snapshot else None
        self.supervisors.show_fleet(fleet and replace(fleet, troubles=(*fleet.troubles, *troubles)))

    async def _keep_telling(self) -> None:
        """Repeat this process's state, for others that have just started or got Redis back."""
        while True:
            self.supervisors.tell_wants()
            self.stops.report(even_if_unchanged=True)
            await asyncio.sleep(LIVENESS_CHECK_S)

    async def _keep_checking_liveness(self) -> None:
        while True:
            await asyncio.sleep(LIVENESS_CHECK_S)
            await self._check_liveness()

    async def _check_liveness(self) -> None:
        robots, supervisors = (
            dict(self.robots.peers),
            {each.id: each for each in self.supervisors.peers},
        )
        drivers = {key for key, each in supervisors.items() if each.drive or each.is_claiming}
        try:
            report = await database.write(
                self._liveness.check, set(robots), set(supervisors), drivers
            )
        except DatabaseError:
            return  # `_refresh` reports it.
        self.bus.keep_only(report.processes)
        self.on_host(report.processes[0])
        for key, process in report.moved_robots.items():
            self.robots.dismiss(robots[key], CLOSE_REPLACED if process else CLOSE_TRY_AGAIN)
        for socket in report.forgotten_sockets:
            supervisors[socket].outbox.close(CLOSE_TRY_AGAIN)
        if report.has_mended:
            announce(self.bus)
