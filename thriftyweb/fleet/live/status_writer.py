"""Writes robots' statuses to the database in batches. Of each robot, only the newest is written."""

import asyncio
import logging
import time
from collections.abc import Callable

from django.db import Error as DatabaseError

from thriftyweb import offloading
from thriftyweb.fleet import dispatch
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.bus import Bus
from thriftyweb.fleet.live.peers import RobotPeer
from thriftyweb.fleet.live.recorder import announce
from thriftyweb.fleet.live.shedding import Shedding

logger = logging.getLogger(__name__)

REST_S = 0.1  # After a write, while the next batch gathers.
BATCH_SIZE = 25  # A claim waits for one batch at most.
RETRY_S = 1.0


class StatusWriter:
    def __init__(self, bus: Bus, shedding: Shedding, holds: Callable[[RobotPeer], bool]) -> None:
        self._bus, self._shedding, self._holds = bus, shedding, holds
        self._waiting: dict[RobotPeer, None] = {}  # In the order of their first news.
        self._has_waiting = asyncio.Event()

    def note(self, robot: RobotPeer) -> None:
        if robot in self._waiting and self._shedding.level.status_interval_s:
            self._shedding.shed_statuses += 1
        self._waiting[robot] = None
        self._has_waiting.set()

    async def run(self) -> None:
        all_written_at = 0.0
        while await self._has_waiting.wait():
            # A real robot's status is never shed, because a person resumes it by its hold.
            due = [robot for robot in self._waiting if robot.is_real]
            if time.monotonic() - all_written_at >= self._shedding.level.status_interval_s:
                due, all_written_at = list(self._waiting), time.monotonic()
            for start in range(0, len(due), BATCH_SIZE):
                await self._write(due[start : start + BATCH_SIZE])
            if not self._waiting:
                self._has_waiting.clear()
            await asyncio.sleep(REST_S)

    async def _write(self, robots: list[RobotPeer]) -> None:
        for robot in robots:
            del self._waiting[robot]
        statuses = {each.id: each.status for each in robots if self._holds(each)}
        try:
            await database.write(
                offloading.call, dispatch.report_statuses, self._bus.process, statuses
            )
            announce(self._bus)
        except DatabaseError as error:  # The hub reports an outage.
            logger.debug("Cannot record the statuses of robots %s: %s", list(statuses), error)
            self._waiting |= dict.fromkeys(robots)
            await asyncio.sleep(RETRY_S)
        except Exception:  # Later statuses must still be written.
            logger.exception("Cannot record the statuses of robots %s.", list(statuses))
