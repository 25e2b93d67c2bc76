"""Carries a press of Stop to every real robot, and their confirmations back, through memory.

The database gets each press afterwards, for robots that are offline and processes that missed it.
"""

import asyncio
import contextlib
import logging
import time
from uuid import UUID, uuid4

from django.db import Error as DatabaseError
from msgspec.structs import replace

from robots.protocol import Stop
from thriftyweb.accounts.recognition import known_people
from thriftyweb.fleet import stopping
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.bus import Bus
from thriftyweb.fleet.live.hub_messages import Halt, HubMessage, Recognised, StillRobots
from thriftyweb.fleet.live.recorder import announce
from thriftyweb.fleet.live.robot_side import RobotSide
from thriftyweb.fleet.stopping import Stillness, StoredStops

logger = logging.getLogger(__name__)

CONFIRM_S = 0.5  # How long the answer to a press waits for the robots that are connected.
RETRY_S = 0.5
PEOPLE_S = 3.0  # How soon a sign-out or a revoked token loses the right to press Stop.
SILENCE_S = 3.0  # Each process repeats its report every second.

running: list["StopRelay"] = []  # In a web process there is one, which requests reach through this.


class StopRelay:
    def __init__(self, bus: Bus, robots: RobotSide) -> None:
        self._bus, self._robots = bus, robots
        self._stored = StoredStops(robots={}, resumed={}, recorded=set())
        self._unrecorded: dict[UUID, Stop] = {}  # Presses that `_stored` lacks, oldest first.
        self._reports: dict[UUID, tuple[float, list[Stillness]]] = {}  # By process, with its time.
        self._has_report, self._has_press = asyncio.Event(), asyncio.Event()
        bus.listeners.append(self)
        robots.on_real_news = self.report

    async def run(self) -> None:
        """Work until it is cancelled."""
        self.loop = asyncio.get_running_loop()
        running.append(self)
        known_people.on_new.append(self._share_person)
        try:
            await asyncio.gather(self._keep_recording(), self._keep_knowing_people())
        finally:
            running.remove(self)
            known_people.on_new.remove(self._share_person)

    async def press(self, username: str) -> list[Stillness]:
        """Stop every real robot, and return once those that are connected have confirmed."""
        known = {robot.id for robot in await self.stillness() if robot.is_connected}
        self._bus.broadcast(Halt(id=(press := uuid4()), by=username))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(CONFIRM_S):
                while any(
                    robot.id in known and not robot.has_confirmed
                    for robot in await self.stillness()
                ):
                    self._has_report.clear()
                    await self._has_report.wait()
        logger.warning("%s pressed Stop (%s).", username, press)
        return await self.stillness()

    async def stillness(self) -> list[Stillness]:
        """Return every real robot. One counts as confirmed only for the newest press."""
        robots, heard_since = dict(self._stored.robots), time.monotonic() - SILENCE_S
        for heard_at, report in self._reports.values():
            if heard_at > heard_since:
                robots |= {robot.id: robot for robot in report}
        press = self._newest_press()
        return [
            replace(robot, stop=press, has_confirmed=False)
            if press and robot.stop != press
            else robot
            for _, robot in sorted(robots.items())
        ]

    async def refresh(self) -> None:
        """Take up the presses and resumes that the database holds. Raises `DatabaseError`."""
        peers = self._robots.real_peers()  # What is read now is no older than their connections.
        self._stored = await database.read(stopping.read_stops, list(self._unrecorded))
        for press in self._stored.recorded:
            self._unrecorded.pop(press, None)
        for peer in peers:
            stored = self._stored.robots.get(peer.id)
            peer.name = stored.name if stored else peer.name
            stop = self._newest_press() or (stored.stop if stored else None)
            self._robots.set_stop(peer, stop, self._stored.resumed.get(peer.id))
        self.report()

    async def record(self) -> None:
        """Write the presses that the database lacks. Raises `DatabaseError`."""
        for press in list(self._unrecorded.values()):
            await database.write(stopping.record, press)

    def report(self, even_if_unchanged: bool = False) -> None:
        """Tell every process how the real robots that are connected to this one stand."""
        robots = [peer.stillness() for peer in self._robots.real_peers()]
        if even_if_unchanged or robots != self._reports.get(self._bus.process, (0, []))[1]:
            self._bus.broadcast(StillRobots(robots=robots), key="still")

    def hear(self, sender: UUID, message: HubMessage) -> None:
        match message:
            case Halt():
                self._unrecorded[message.id] = press = Stop(id=message.id, by=message.by)
                for peer in self._robots.real_peers():
                    self._robots.set_stop(peer, press, None)
                self._has_press.set()
                self.report()
            case StillRobots():
                self._reports[sender] = time.monotonic(), message.robots
                self._has_report.set()
            case Recognised():
                known_people.add(message.secret_hash, message.username)

    def lose(self, process: UUID) -> None:
        self._reports.pop(process, None)

    def _newest_press(self) -> Stop | None:
        return next(reversed(self._unrecorded.values()), None)

    def _share_person(self, secret_hash: str, username: str) -> None:
        message = Recognised(secret_hash=secret_hash, username=username)
        self.loop.call_soon_threadsafe(self._bus.broadcast, message)

    async def _keep_recording(self) -> None:
        while await self._has_press.wait():
            self._has_press.clear()
            try:
                await self.record()
                announce(self._bus)
            except DatabaseError:
                await asyncio.sleep(RETRY_S)
                self._has_press.set()

    async def _keep_knowing_people(self) -> None:
        while True:
            with contextlib.suppress(DatabaseError):
                await database.read(known_people.reload)
            await asyncio.sleep(PEOPLE_S)
