"""Joins supervisors to robots. Actions and frames pass through memory, never the database."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Any, cast

from msgspec.structs import replace

from robots import protocol
from robots.protocol import Detail, Ending, View
from thriftyweb.accounts.models import User
from thriftyweb.fleet import dispatch, team
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.peers import Drive, RobotPeer, SupervisorPeer
from thriftyweb.fleet.snapshot import Snapshot, read_snapshot
from thriftyweb.gateway import stop

logger = logging.getLogger(__name__)

POLL_S = 0.4  # How soon a change made elsewhere, such as a new α or version, is noticed.
DRIVER_SILENCE_S = 6.0  # A browser pings each second.
DRIVER_IDLE_S = 120.0
CLOSE_TRY_AGAIN = 1013
_DETAILS: tuple[Detail, ...] = ("none", "numbers", "thumbnail", "full")


class Hub:
    def __init__(self) -> None:
        self._robots: dict[int, RobotPeer] = {}
        self._supervisors: set[SupervisorPeer] = set()
        self._snapshot: Snapshot | None = None
        self._is_stale = asyncio.Event()
        self._poller: asyncio.Task[None] | None = None
        stop.pressed.connect(self._hear_stop)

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

    def add_supervisor(self, supervisor: SupervisorPeer, user: User) -> None:
        self._supervisors.add(supervisor)
        self._record(supervisor, team.arrive, supervisor.id, user)
        if self._snapshot:
            supervisor.outbox.put_state(self._snapshot.fleet)
        self._keep_polling()

    def remove_supervisor(self, supervisor: SupervisorPeer) -> None:
        if supervisor not in self._supervisors:
            return
        self._supervisors.remove(supervisor)
        self._record(supervisor, team.depart, supervisor.id)
        if supervisor.drive:
            self.end(supervisor.drive, "driver_left")
        self._direct_all()

    def report(self, robot: RobotPeer, status: protocol.Status) -> None:
        self._record(robot, dispatch.report_status, robot.id, status)

    async def change(self, change: Callable[..., None], *args: Any) -> None:
        """Write to the database, and tell everyone the result without delay."""
        await database.write(change, *args)
        self._is_stale.set()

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
        if robot.drive:  # Its lease is over in the database, or this one could not have begun.
            self.end(robot.drive, "revoked")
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

    def replay(self, supervisor: SupervisorPeer, replay: protocol.Replay) -> None:
        robot = self._robots.get(replay.robot)
        if not robot:
            raise dispatch.UnavailableError("That robot is offline.")
        supervisor.replay_of = robot.id
        robot.outbox.put_state(replay)

    def operate(self, supervisor: SupervisorPeer, command: protocol.Operate) -> None:
        robot = self._robots.get(command.robot)
        if not robot or not robot.task.is_real:
            raise dispatch.UnavailableError("That gateway is offline.")
        if robot.drive and robot.drive.driver is not supervisor:
            raise dispatch.UnavailableError("Someone else is driving it.")
        robot.outbox.put(command)

    def _hear_stop(self, robots: list[int], username: str, **_: Any) -> None:
        """On the thread of a request."""
        poller, peers = self._poller, [self._robots.get(robot) for robot in robots]
        for peer in filter(None, peers):
            if poller:
                poller.get_loop().call_soon_threadsafe(peer.outbox.put, protocol.Stop(by=username))

    def publish_replay(self, robot: RobotPeer, view: View, pictures: list[bytes]) -> None:
        frame = protocol.pack_frame(replace(view, robot=robot.id), pictures)
        for supervisor in self._supervisors:
            if supervisor.replay_of == robot.id:
                supervisor.replay_of = None
                supervisor.outbox.put_replay(frame)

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
        if not self._snapshot or not (standing := self._snapshot.directives.get(robot.id)):
            return
        wanted = (_wanted_detail(supervisor, robot) for supervisor in self._supervisors)
        directive = replace(
            standing,
            lease=robot.drive.grant if robot.drive else None,
            detail=max(wanted, key=_DETAILS.index, default="none"),
        )
        if directive.detail == "none":
            robot.view, robot.pictures = None, []  # It is about to go out of date.
        if directive != robot.directive:
            robot.directive = directive
            robot.outbox.put(directive)

    def _record(
        self, peer: RobotPeer | SupervisorPeer, change: Callable[..., None], *args: Any
    ) -> None:
        """Write in the background, so that no frame waits for the database."""

        def finish(written: "asyncio.Future[None]") -> None:
            self._is_stale.set()
            if not written.cancelled() and (error := written.exception()):
                logger.error("Cannot record the state of client %s: %s", peer.id, error)
                peer.outbox.close(CLOSE_TRY_AGAIN)  # Everything is written again on reconnecting.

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
                leases = [drive.grant.id for drive in self._drives()]
                self._spread(await database.read(read_snapshot, leases))
            except Exception:
                logger.exception("Cannot read the fleet's state.")
            timer = asyncio.get_running_loop().call_later(POLL_S, self._is_stale.set)
            await self._is_stale.wait()
            timer.cancel()
        self._poller = self._snapshot = None

    def _spread(self, snapshot: Snapshot) -> None:
        earlier, self._snapshot = self._snapshot, snapshot
        for drive in self._drives():
            directive = snapshot.directives.get(drive.robot.id)
            if ending := snapshot.endings.get(drive.grant.id):
                self.end(drive, ending)
            elif directive and directive.paused:
                self.end(drive, "paused")
        if not earlier or snapshot.fleet != earlier.fleet:
            for supervisor in self._supervisors:
                supervisor.outbox.put_state(snapshot.fleet)
        self._direct_all()

    def _drives(self) -> list[Drive]:
        return [robot.drive for robot in self._robots.values() if robot.drive]

    def _end_neglected_drives(self) -> None:
        now = time.monotonic()
        for drive in self._drives():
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
