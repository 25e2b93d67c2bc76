"""The hub's side for the robots that are connected to this process."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from uuid import UUID

from msgspec.structs import replace

from robots import protocol
from robots.protocol import Act, Detail, Directive, Ending, Release, Replay, Stop, Streams, View
from thrifty.budget import BudgetMode
from thriftyweb.fleet import dispatch
from thriftyweb.fleet.live.allowance import Allowance, Allowances
from thriftyweb.fleet.live.bus import Bus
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
from thriftyweb.fleet.live.peers import RobotPeer
from thriftyweb.fleet.live.recorder import announce, record
from thriftyweb.fleet.live.shedding import Shedding
from thriftyweb.fleet.live.status_writer import StatusWriter
from thriftyweb.fleet.snapshot import Snapshot

# The limits of one robot. Past these, its messages have to wait.
TEXTS_PER_S, TEXT_BURST = 40, 80
BYTES_PER_S, BYTES_BURST = 8 * 2**20, 8 * 2**20
CONNECTIONS_PER_S, CONNECTION_BURST = 3, 10
VIDEO_FRAMES_WAITING = 8  # Of one stream, for Redis. If more are lost, viewers ask for a key frame.
_DETAILS: tuple[Detail, ...] = ("none", "numbers", "thumbnail", "full")
_NO_WANTS = Wants()


class RobotSide:
    def __init__(self, bus: Bus, shedding: Shedding) -> None:
        self.shedding, self.statuses = shedding, StatusWriter(bus, shedding, self.holds)
        self.token_hashes: set[str] = set()  # Those that were valid at the last snapshot.
        self.peers: dict[int, RobotPeer] = {}
        self.on_real_news: Callable[[], None] = lambda: None  # A real robot came, left or spoke.
        self.connections = Allowances(partial(Allowance, CONNECTIONS_PER_S, CONNECTION_BURST))
        self.texts = Allowances(partial(Allowance, TEXTS_PER_S, TEXT_BURST))
        self.traffic = Allowances(partial(Allowance, BYTES_PER_S, BYTES_BURST))
        self._bus = bus
        self._wants: dict[UUID, Wants] = {}  # By process.
        self._directives: dict[int, Directive] = {}
        bus.listeners.append(self)

    def add(self, robot: RobotPeer, facts: Mapping[str, object]) -> None:
        """Take in a robot. `facts` are the fields of its row that its hello decides."""
        if earlier := self.peers.get(robot.id):
            self.dismiss(earlier, protocol.CLOSE_REPLACED)
        self.peers[robot.id] = robot
        record(self._bus, dispatch.mark_online, robot.id, self._bus.process, facts)
        announce(self._bus)  # The write may have to wait for a lock.
        self._tell_if_real(robot)

    def remove(self, robot: RobotPeer) -> None:
        if self.holds(robot):
            del self.peers[robot.id]
            self.end(robot, "robot_left")
            record(self._bus, dispatch.mark_offline, robot.id, self._bus.process)
            self._tell_if_real(robot)

    def dismiss(self, robot: RobotPeer, code: int) -> None:
        robot.outbox.close(code)
        self.remove(robot)

    def holds(self, robot: RobotPeer) -> bool:
        return self.peers.get(robot.id) is robot

    def real_peers(self) -> list[RobotPeer]:
        return [robot for robot in self.peers.values() if robot.is_real]

    def report(self, robot: RobotPeer, status: protocol.Status) -> None:
        earlier, robot.status = (
            robot.status,
            replace(
                status,
                gateway=status.gateway if robot.task.is_real else None,
                hold=status.hold if robot.is_real else None,
            ),
        )
        if not earlier or robot.stop or earlier.hold != robot.status.hold:
            self._tell_if_real(robot)
        if robot.status != earlier:
            self.statuses.note(robot)

    def acknowledge(self, robot: RobotPeer, view: View) -> None:
        """Let the robot send its next frame. To shed thumbnails, that permission comes late."""
        delay_s = self.shedding.level.thumbnail_interval_s
        if delay_s and _sends_thumbnails(robot) and not (robot.held_ack or view.real_time):
            robot.held_ack = asyncio.get_running_loop().call_later(delay_s, _release_ack, robot)
        else:
            robot.outbox.put(protocol.FrameAck(robot=robot.id))

    def set_stop(self, robot: RobotPeer, stop: Stop | None, resumed: UUID | None) -> None:
        """Tell a real robot of a press of Stop, once, or that a person has resumed it."""
        if stop and stop != robot.stop:
            robot.outbox.put(stop)
            self.end(robot, "held")
        robot.is_stop_known, robot.stop, robot.resumed = True, stop, None if stop else resumed
        self._direct(robot)

    def end(self, robot: RobotPeer, ending: Ending, journal: str | None = None) -> None:
        """End the robot's lease, if it has one."""
        grant, process = robot.grant, robot.driven_from
        if grant and process:
            robot.grant = robot.driven_from = None
            record(self._bus, dispatch.end_lease, grant.id, ending)
            ended = Ended(robot=robot.id, lease=grant.id, ending=ending, journal=journal)
            self._bus.send(process, ended)
            self._direct(robot)

    def publish(self, robot: RobotPeer, view: View, pictures: list[bytes]) -> None:
        view = replace(view, robot=robot.id)
        if view.has_video and not robot.has_video:
            robot.has_video = True
            self._direct(robot)
        if view.replay is None and (video := view.video):
            key = "video", robot.id, video.stream, video.number % VIDEO_FRAMES_WAITING
            for process, wants in list(self._wants.items()):
                if any(want.robot == robot.id for want in wants.videos):
                    self._bus.send(process, Frame(view=view, pictures=pictures), key)
        elif view.replay is None:
            robot.view, robot.pictures = view, pictures
            for process in self._audience(robot):
                self._show(robot, process)
        while view.replay is not None and robot.replay_for:
            self._bus.send(robot.replay_for.pop(), Frame(view=view, pictures=pictures))

    def follow(self, snapshot: Snapshot | None) -> None:
        """Pass on to the robots whatever the database has changed for them."""
        earlier, self._directives = self._directives, snapshot.directives if snapshot else {}
        self.token_hashes = snapshot.token_hashes if snapshot else set()
        if not snapshot:
            return
        for robot in self.peers.values():
            directive = self._directives.get(robot.id)
            if robot.grant and (ending := snapshot.endings.get(robot.grant.id)):
                self.end(robot, ending)
            elif directive and directive.paused:
                self.end(robot, "paused")
            if not robot.directive or directive != earlier.get(robot.id):
                self._direct(robot)

    def hear(self, sender: UUID, message: HubMessage) -> None:
        match message:
            case Order() if robot := self.peers.get(message.robot):
                self._order(robot, sender, message)
            case Wants() if message != self._wants.get(sender):
                self._follow_wants(sender, message)
            case CatchUp():
                for robot in self._some(message.wants.thumbnails, message.wants.watched):
                    self._show(robot, sender, message.socket)
            case Began():
                self._begin(sender, message)
            case Ended() if robot := self.peers.get(message.robot):
                if robot.grant and robot.grant.id == message.lease:
                    robot.grant = robot.driven_from = None
                    self._direct(robot)

    def lose(self, process: UUID) -> None:
        self._wants.pop(process, None)
        for robot in self.peers.values():
            if robot.driven_from == process:
                self.end(robot, "driver_left")
            self._direct(robot)

    def _follow_wants(self, process: UUID, wants: Wants) -> None:
        is_new, earlier = process not in self._wants, self._wants.get(process, _NO_WANTS)
        self._wants[process] = wants
        for want in wants.videos - earlier.videos:
            if robot := self.peers.get(want.robot):
                robot.key_requests[want.stream] += 1
        affects_all = is_new or wants.thumbnails != earlier.thumbnails
        for robot in self._some(affects_all, wants.robots_that_differ(earlier)):
            self._direct(robot)
            if is_new:
                self._show(robot, process)

    def _some(self, is_all: bool, ids: Iterable[int]) -> Iterable[RobotPeer]:
        return self.peers.values() if is_all else filter(None, map(self.peers.get, ids))

    def _begin(self, sender: UUID, began: Began) -> None:
        if robot := self.peers.get(began.robot):
            self.end(robot, "revoked")  # It is over in the database, or this could not have begun.
            robot.grant, robot.driven_from = began.grant, sender
            if robot.stop and not robot.task.is_real:  # The claim crossed a press of Stop.
                self.end(robot, "held")
            self._direct(robot)
        else:
            ended = Ended(robot=began.robot, lease=began.grant.id, ending="robot_left")
            self._bus.send(sender, ended)

    def _order(self, robot: RobotPeer, sender: UUID, order: Order) -> None:
        match order.message:
            case Replay():
                robot.replay_for.add(sender)
                robot.outbox.put_state(order.message)
            case Act() | Release() if not robot.grant or robot.grant.id != order.message.lease:
                pass
            case _:
                robot.outbox.put(order.message)

    def _tell_if_real(self, robot: RobotPeer) -> None:
        if robot.is_real:
            self.on_real_news()

    def _audience(self, robot: RobotPeer) -> set[UUID]:
        return {*self._wants, robot.driven_from} if robot.driven_from else set(self._wants)

    def _detail(self, robot: RobotPeer, process: UUID) -> Detail:
        return self._wants.get(process, _NO_WANTS).detail(robot.id, robot.driven_from == process)

    def _jpeg_detail(self, robot: RobotPeer, process: UUID) -> Detail:
        wants = self._wants.get(process, _NO_WANTS)
        detail = wants.jpeg_detail if robot.has_video else wants.detail
        return detail(robot.id, robot.driven_from == process)

    def _show(self, robot: RobotPeer, process: UUID, socket: UUID | None = None) -> None:
        if robot.view and (detail := self._jpeg_detail(robot, process)) != "none":
            pictures = pictures_for(detail, robot.pictures)
            frame = Frame(view=robot.view, pictures=pictures, socket=socket)
            self._bus.send(process, frame, key=("frame", robot.id, socket))

    def _direct(self, robot: RobotPeer) -> None:
        if not (standing := self._directives.get(robot.id)) or not self.holds(robot):
            return
        if robot.is_real and not robot.is_stop_known:
            return
        # Any robot of this protocol obeys a pause. A gateway could not be armed during one.
        paused = standing.paused or bool(robot.stop and not robot.task.is_real)
        wanted = (self._detail(robot, process) for process in self._audience(robot))
        detail = max(wanted, key=_DETAILS.index, default="none")
        directive = replace(
            standing, lease=robot.grant, detail=detail, paused=paused, resumed=robot.resumed
        )
        if directive.budget_mode is BudgetMode.CEILING and not robot.knows_ceiling:
            directive = replace(directive, budget_mode=BudgetMode.TOTAL)
        if detail == "none":
            robot.view, robot.pictures = None, []  # It is about to go out of date.
        if directive != robot.directive:
            robot.directive = directive
            robot.outbox.put(directive)
            if not _sends_thumbnails(robot):
                _release_ack(robot)
        if robot.has_video:
            self._order_streams(robot)

    def _order_streams(self, robot: RobotPeer) -> None:
        wanted = (self._jpeg_detail(robot, process) for process in self._audience(robot))
        jpegs: Detail = max(wanted, key=_DETAILS.index, default="none")
        videos = {w.stream for ws in self._wants.values() for w in ws.videos if w.robot == robot.id}
        streams = Streams(
            jpegs=jpegs,
            are_jpegs_for_driver=bool(robot.grant) and not any(s.is_for_driver for s in videos),
            videos=tuple(
                (stream, robot.key_requests[stream])
                for stream in sorted(videos, key=lambda s: (s.level, s.is_for_driver))
            ),
        )
        if jpegs == "none":
            robot.view, robot.pictures = None, []
        if streams != robot.streams:
            robot.streams = streams
            robot.outbox.put_state(streams)


def _sends_thumbnails(robot: RobotPeer) -> bool:
    return bool(robot.directive and robot.directive.detail == "thumbnail" and not robot.grant)


def _release_ack(robot: RobotPeer) -> None:
    if robot.held_ack:
        robot.held_ack.cancel()
        robot.held_ack = None
        robot.outbox.put(protocol.FrameAck(robot=robot.id))
