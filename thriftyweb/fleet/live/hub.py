"""Joins supervisors to robots. Actions and frames pass through memory, never the database."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Any, cast

from msgspec.structs import replace

from robots import protocol
from robots.protocol import Detail, Ending, Fleet, View
from thriftyweb.accounts.models import User
from thriftyweb.fleet import dispatch
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.peers import Drive, RobotPeer, SupervisorPeer
from thriftyweb.fleet.snapshot import read_fleet

logger = logging.getLogger(__name__)

POLL_S = 0.5  # How soon a change made by another process, such as the worker, is noticed.
DRIVER_SILENCE_S = 6.0  # A browser pings each second.
DRIVER_IDLE_S = 120.0
CLOSE_TRY_AGAIN = 1013
_DETAILS: tuple[Detail, ...] = ("none", "numbers", "thumbnail", "full")


class Hub:
    def __init__(self) -> None:
        self._robots: dict[int, RobotPeer] = {}
        self._supervisors: set[SupervisorPeer] = set()
        self._fleet: Fleet | None = None
        self._is_stale = asyncio.Event()
        self._poller: asyncio.Task[None] | None = None

    def add_robot(self, robot: RobotPeer) -> None:
        if earlier := self._robots.get(robot.id):
            earlier.outbox.close(protocol.CLOSE_REPLACED)
            self.remove_robot(earlier)
        self._robots[robot.id] = robot
        self._keep_polling()

    def remove_robot(self, robot: RobotPeer) -> None:
        if self.holds(robot):
            del self._robots[robot.id]
            if robot.drive:
                self.end(robot.drive, "robot_left")
            self._record(robot, dispatch.mark_offline, robot.id)

    def holds(self, robot: RobotPeer) -> bool:
        return self._robots.get(robot.id) is robot

    def add_supervisor(self, supervisor: SupervisorPeer) -> None:
        self._supervisors.add(supervisor)
        if self._fleet:
            supervisor.outbox.put_state(self._fleet)
        self._keep_polling()

    def remove_supervisor(self, supervisor: SupervisorPeer) -> None:
        self._supervisors.discard(supervisor)
        if supervisor.drive:
            self.end(supervisor.drive, "driver_left")
        self._direct_all()

    def report(self, robot: RobotPeer, status: protocol.Status) -> None:
        self._record(robot, dispatch.report_status, robot.id, status)

    async def claim(self, supervisor: SupervisorPeer, user: User, wanted: protocol.Claim) -> None:
        """Raises `UnavailableError` with the cause."""
        if supervisor.drive:
            raise dispatch.UnavailableError("You are driving a robot already.")
        links = dict(self._robots)
        lease = await database.write(dispatch.claim, user, wanted)
        robot = links.get(lease.robot_id)
        if not robot or not self.holds(robot):
            await database.write(dispatch.end_lease, lease.pk, "robot_left")
            raise dispatch.UnavailableError(f"{lease.robot} has just lost its link.")
        purpose = cast(protocol.Purpose, lease.purpose)
        grant = protocol.Grant(id=lease.pk, purpose=purpose, user=user.pk, scripted=wanted.scripted)
        robot.drive = supervisor.drive = Drive(grant=grant, robot=robot, driver=supervisor)
        supervisor.outbox.put(protocol.Granted(lease=lease.pk, robot=robot.id, purpose=purpose))
        self._direct(robot)
        self._is_stale.set()

    def end(self, drive: Drive, ending: Ending) -> None:
        drive.robot.drive = drive.driver.drive = None
        drive.driver.outbox.put(protocol.LeaseEnded(lease=drive.grant.id, ending=ending))
        self._record(drive.robot, dispatch.end_lease, drive.grant.id, ending)
        self._direct(drive.robot)

    def watch(self, supervisor: SupervisorPeer, watch: protocol.Watch) -> None:
        supervisor.watch = watch
        for robot in self._robots.values():
            self._show(supervisor, robot)  # A robot that waits sends no new frame.
            self._direct(robot)

    def publish(self, robot: RobotPeer, view: View, pictures: list[bytes]) -> None:
        robot.view, robot.pictures = replace(view, robot=robot.id), pictures
        for supervisor in self._supervisors:
            self._show(supervisor, robot)

    def _show(self, supervisor: SupervisorPeer, robot: RobotPeer) -> None:
        detail = _wanted_detail(supervisor, robot)
        if robot.view and detail != "none":
            count = {"numbers": 0, "thumbnail": 1}.get(detail)
            frame = protocol.pack_frame(robot.view, robot.pictures[:count])
            supervisor.outbox.put_frame(robot.id, frame)

    def _direct_all(self) -> None:
        for robot in self._robots.values():
            self._direct(robot)

    def _direct(self, robot: RobotPeer) -> None:
        fleet = self._fleet
        row = next((row for row in fleet.robots if row.id == robot.id), None) if fleet else None
        if not fleet or not row:
            return
        wanted = (_wanted_detail(supervisor, robot) for supervisor in self._supervisors)
        directive = protocol.Directive(
            alpha=row.alpha,
            policy_version=next(info.version for info in fleet.training if info.task == row.task),
            lease=robot.drive.grant if robot.drive else None,
            detail=max(wanted, key=_DETAILS.index, default="none"),
        )
        if directive.detail == "none":
            robot.view, robot.pictures = None, []  # It is about to go out of date.
        if directive != robot.directive:
            robot.directive = directive
            robot.outbox.put(directive)

    def _record(self, robot: RobotPeer, change: Callable[..., None], *args: Any) -> None:
        """Write in the background, so that no frame waits for the database."""

        def finish(written: "asyncio.Future[None]") -> None:
            self._is_stale.set()
            if not written.cancelled() and (error := written.exception()):
                logger.error("Cannot record the state of robot %s: %s", robot.id, error)
                robot.outbox.close(CLOSE_TRY_AGAIN)  # It reports everything on reconnecting.

        database.write(change, *args).add_done_callback(finish)

    def _keep_polling(self) -> None:
        self._is_stale.set()
        if not self._poller:
            self._poller = asyncio.create_task(self._poll())

    async def _poll(self) -> None:
        while self._robots or self._supervisors:
            self._is_stale.clear()
            self._end_neglected_drives()
            try:
                self._spread(await database.read(read_fleet))
            except Exception:
                logger.exception("Cannot read the fleet's state.")
            timer = asyncio.get_running_loop().call_later(POLL_S, self._is_stale.set)
            await self._is_stale.wait()
            timer.cancel()
        self._poller = self._fleet = None

    def _spread(self, fleet: Fleet) -> None:
        if fleet != self._fleet:
            self._fleet = fleet
            for supervisor in self._supervisors:
                supervisor.outbox.put_state(fleet)
        self._direct_all()

    def _end_neglected_drives(self) -> None:
        now = time.monotonic()
        for drive in [robot.drive for robot in self._robots.values() if robot.drive]:
            if now - drive.driver.heard_at > DRIVER_SILENCE_S:
                self.end(drive, "driver_left")
            elif now - drive.acted_at > DRIVER_IDLE_S:
                self.end(drive, "driver_idle")


def _wanted_detail(supervisor: SupervisorPeer, robot: RobotPeer) -> Detail:
    if supervisor.watch.robot == robot.id:
        return "full"
    if supervisor.watch.thumbnails:
        return "thumbnail"
    return "numbers" if robot.drive and robot.drive.driver is supervisor else "none"
