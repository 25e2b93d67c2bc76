"""The hub's side for the supervisors who are connected to this process."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from typing import Any, cast
from uuid import UUID

from robots import protocol
from robots.protocol import Act, Detail, Ending, Fleet, Operate, Release, Replay
from thriftyweb import offloading
from thriftyweb.accounts.models import User
from thriftyweb.fleet import dispatch, team
from thriftyweb.fleet.calls import calls_for
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.bus import Bus
from thriftyweb.fleet.live.fleet_version import FleetVersion
from thriftyweb.fleet.live.hub_messages import (
    Began,
    CatchUp,
    Ended,
    Frame,
    HubMessage,
    Order,
    Wants,
    pictures_for,
)
from thriftyweb.fleet.live.peers import Drive, SupervisorPeer
from thriftyweb.fleet.live.recorder import announce, record
from thriftyweb.fleet.live.video import VideoFeed
from thriftyweb.fleet.models import Lease
from thriftyweb.training.tasks import catalog

DRIVER_SILENCE_S = 6.0  # A browser pings each second.
DRIVER_IDLE_S = 120.0


class SupervisorSide:
    def __init__(self, bus: Bus) -> None:
        self.peers: set[SupervisorPeer] = set()
        self._bus = bus
        self._fleet: FleetVersion | None = None
        # Who drives or watches each robot. Under None are those who see every thumbnail.
        self._audiences: dict[int | None, set[SupervisorPeer]] = {}
        bus.listeners.append(self)

    def add(self, supervisor: SupervisorPeer, user: User) -> None:
        self.peers.add(supervisor)
        record(self._bus, team.arrive, supervisor.id, user, self._bus.process)
        announce(self._bus)  # The write may have to wait for a lock.
        self._tell_fleet(supervisor)

    def remove(self, supervisor: SupervisorPeer) -> None:
        if supervisor in self.peers:
            self.peers.remove(supervisor)
            record(self._bus, team.depart, supervisor.id)
            self.end(supervisor, "driver_left")
            self.tell_wants()

    async def change(self, change: Callable[..., None], *args: Any) -> None:
        """Write to the database, and tell everyone the result without delay."""
        await database.write(change, *args)
        announce(self._bus)

    async def claim(self, supervisor: SupervisorPeer, user: User, wanted: protocol.Claim) -> None:
        """Give the supervisor a robot to drive, or raise `UnavailableError` with the cause."""
        if supervisor.drive:
            raise dispatch.UnavailableError("You are driving a robot already.")
        supervisor.is_claiming = True
        try:
            lease, action_size = await database.write(
                offloading.call, _claim, user, wanted, supervisor.id
            )
        finally:
            supervisor.is_claiming = False
        robot, purpose = lease.robot, cast(protocol.Purpose, lease.purpose)
        assert robot.process
        supervisor.drive = Drive(
            lease=lease.pk, robot=robot.pk, process=robot.process, action_size=action_size
        )
        supervisor.heard_at = time.monotonic()
        supervisor.outbox.put(protocol.Granted(lease=lease.pk, robot=robot.pk, purpose=purpose))
        self._audiences.setdefault(robot.pk, set()).add(supervisor)
        self._aim_video(supervisor)
        grant = protocol.Grant(id=lease.pk, purpose=purpose, user=user.pk, scripted=wanted.scripted)
        self._bus.send(robot.process, Began(robot=robot.pk, grant=grant))
        if supervisor not in self.peers:
            self.end(supervisor, "driver_left")
        announce(self._bus)

    def end(self, supervisor: SupervisorPeer, ending: Ending, journal: str | None = None) -> None:
        """End the supervisor's lease, if they have one."""
        if drive := supervisor.drive:
            supervisor.drive = None
            supervisor.outbox.put(
                protocol.LeaseEnded(lease=drive.lease, ending=ending, journal=journal)
            )
            record(self._bus, dispatch.end_lease, drive.lease, ending)
            ended = Ended(robot=drive.robot, lease=drive.lease, ending=ending)
            self._bus.send(drive.process, ended)
            self._aim_video(supervisor)

    def watch(self, supervisor: SupervisorPeer, watch: protocol.Watch) -> None:
        watched = frozenset(() if watch.robot is None else [watch.robot])
        supervisor.wants = Wants(watched=watched, thumbnails=watch.thumbnails)
        supervisor.outbox.drop_frames()
        if not watch.video or watch.robot is None:
            supervisor.video = None
        elif not supervisor.video or supervisor.video.robot != watch.robot:
            supervisor.video = VideoFeed(supervisor.outbox, watch.robot)
            supervisor.video.aim(supervisor.drives(watch.robot))
        self.tell_wants()
        driven = {supervisor.drive.robot} if supervisor.drive else set()
        wanted = Wants(watched=watched | driven, thumbnails=watch.thumbnails)
        self._bus.broadcast(CatchUp(socket=supervisor.id, wants=wanted), key=supervisor.id)

    def tell_wants(self) -> None:
        """Work out who wants which pictures, and tell the robots' side of every process."""
        self._audiences = defaultdict(set)
        for peer in self.peers:
            for robot in peer.wants.watched:
                self._audiences[robot].add(peer)
            if peer.drive:
                self._audiences[peer.drive.robot].add(peer)
            if peer.wants.thumbnails:
                self._audiences[None].add(peer)
        wants = [supervisor.wants for supervisor in self.peers]
        watched = frozenset(robot for each in wants for robot in each.watched)
        thumbnails = any(each.thumbnails for each in wants)
        videos = frozenset(p.video.want for p in self.peers if p.video and p.video.want)
        as_jpeg = {robot for peer in self.peers if not peer.video for robot in peer.wants.watched}
        together = Wants(
            watched=watched, thumbnails=thumbnails, videos=videos, video_only=watched - as_jpeg
        )
        self._bus.broadcast(together, key="wants")

    def steer(self, drive: Drive, message: Act | Release) -> None:
        self._bus.send(drive.process, Order(robot=drive.robot, message=message))

    async def order(self, message: Replay | Operate) -> None:
        """Pass a message on to a robot, or raise `UnavailableError` if it is offline."""
        process = await database.read(dispatch.process_of, message.robot)
        self._bus.send(process, Order(robot=message.robot, message=message))

    def show_fleet(self, fleet: Fleet | None) -> None:
        if fleet != (self._fleet and self._fleet.fleet):
            self._fleet = FleetVersion(fleet) if fleet else None
            for supervisor in self.peers:
                self._tell_fleet(supervisor)

    def end_finished_drives(self, endings: dict[UUID, Ending]) -> None:
        now = time.monotonic()
        for supervisor in self.peers:
            if not (drive := supervisor.drive):
                continue
            if drive.lease in endings:
                self.end(supervisor, endings[drive.lease])
            elif now - supervisor.heard_at > DRIVER_SILENCE_S:
                self.end(supervisor, "driver_left")
            elif now - drive.acted_at > DRIVER_IDLE_S:
                self.end(supervisor, "driver_idle")

    def hear(self, sender: UUID, message: HubMessage) -> None:
        match message:
            case Frame() if message.view.replay is None and message.view.video:
                self._show_video(message, message.view.video)
            case Frame() if message.view.replay is None:
                self._show(message)
            case Frame():
                for supervisor in self.peers:
                    if supervisor.replay_of == message.view.robot:
                        supervisor.replay_of = None
                        frame = protocol.pack_frame(message.view, message.pictures)
                        supervisor.outbox.put_replay(frame)
            case Ended():
                for supervisor in self.peers:
                    if supervisor.drive and supervisor.drive.lease == message.lease:
                        self.end(supervisor, message.ending, message.journal)

    def lose(self, process: UUID) -> None:
        for supervisor in self.peers:
            if supervisor.drive and supervisor.drive.process == process:
                self.end(supervisor, "robot_left")

    def _tell_fleet(self, supervisor: SupervisorPeer) -> None:
        if not self._fleet:
            return
        if supervisor.calls_of is None:
            supervisor.outbox.put_fleet(self._fleet)
        elif (calls := calls_for(supervisor.calls_of, self._fleet.fleet)) != supervisor.calls:
            supervisor.calls = calls
            supervisor.outbox.put_state(calls)

    def _show(self, frame: Frame) -> None:
        robot, audiences = frame.view.robot, self._audiences
        packed: dict[Detail, bytes] = {}
        for supervisor in {*audiences.get(robot, ()), *audiences.get(None, ())}:
            if frame.socket not in (None, supervisor.id):
                continue
            if frame.view.has_video and supervisor.video and supervisor.video.robot == robot:
                continue
            is_driving = False
            if (drive := supervisor.drive) and drive.robot == robot:
                drive.view, is_driving = frame.view, True
            if (detail := supervisor.wants.detail(robot, is_driving)) != "none":
                is_urgent = is_driving or detail == "full"
                is_real_time = is_urgent and frame.view.real_time is not None
                if detail not in packed:
                    pictures = pictures_for(detail, frame.pictures)
                    packed[detail] = protocol.pack_frame(frame.view, pictures)
                supervisor.outbox.put_frame(robot, packed[detail], is_urgent, is_real_time)

    def _show_video(self, frame: Frame, video: protocol.Video) -> None:
        packed = cache(partial(protocol.pack_frame, frame.view, frame.pictures))
        robot, has_news = frame.view.robot, False
        for supervisor in self.peers:
            if (feed := supervisor.video) and feed.robot == robot:
                want, drive = feed.want, supervisor.drive
                if feed.offer(video, packed) and drive and drive.robot == robot:
                    drive.view = frame.view
                feed.aim(supervisor.drives(robot))
                has_news |= feed.want is not want
        if has_news:
            self.tell_wants()

    def _aim_video(self, supervisor: SupervisorPeer) -> None:
        if feed := supervisor.video:
            feed.aim(supervisor.drives(feed.robot))
            self.tell_wants()


def _claim(user: User, wanted: protocol.Claim, socket: UUID) -> tuple[Lease, int]:
    lease = dispatch.claim(user, wanted, socket)
    return lease, catalog.known_task(lease.robot.task).action_size
