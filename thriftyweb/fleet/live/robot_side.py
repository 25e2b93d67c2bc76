"""The hub's side for the robots that are connected to this process."""

from uuid import UUID

from msgspec.structs import replace

from robots import protocol
from robots.protocol import Act, Detail, Directive, Ending, Release, Replay, View
from thriftyweb.fleet import dispatch
from thriftyweb.fleet.live.bus import Bus
from thriftyweb.fleet.live.parcels import (
    Began,
    CatchUp,
    Ended,
    Frame,
    Halt,
    Order,
    Parcel,
    Wants,
    pictures_for,
)
from thriftyweb.fleet.live.peers import RobotPeer
from thriftyweb.fleet.live.recorder import announce, record
from thriftyweb.fleet.snapshot import Snapshot

_DETAILS: tuple[Detail, ...] = ("none", "numbers", "thumbnail", "full")


class RobotSide:
    def __init__(self, bus: Bus) -> None:
        self.peers: dict[int, RobotPeer] = {}
        self._bus = bus
        self._wants: dict[UUID, Wants] = {}  # By process.
        self._directives: dict[int, Directive] = {}
        bus.listeners.append(self)

    def add(self, robot: RobotPeer) -> None:
        if earlier := self.peers.get(robot.id):
            self.dismiss(earlier, protocol.CLOSE_REPLACED)
        self.peers[robot.id] = robot
        record(self._bus, robot, dispatch.mark_online, robot.id, self._bus.process)
        announce(self._bus)  # The write may have to wait for a lock.

    def remove(self, robot: RobotPeer) -> None:
        if self.holds(robot):
            del self.peers[robot.id]
            self.end(robot, "robot_left")
            record(self._bus, robot, dispatch.mark_offline, robot.id, self._bus.process)

    def dismiss(self, robot: RobotPeer, code: int) -> None:
        robot.outbox.close(code)
        self.remove(robot)

    def holds(self, robot: RobotPeer) -> bool:
        return self.peers.get(robot.id) is robot

    def report(self, robot: RobotPeer, status: protocol.Status) -> None:
        record(self._bus, robot, dispatch.report_status, robot.id, self._bus.process, status)

    def end(self, robot: RobotPeer, ending: Ending) -> None:
        """Its lease, if it has one."""
        grant, process = robot.grant, robot.driven_from
        if grant and process:
            robot.grant = robot.driven_from = None
            record(self._bus, robot, dispatch.end_lease, grant.id, ending)
            self._bus.send(process, Ended(robot=robot.id, lease=grant.id, ending=ending))
            self._direct(robot)

    def publish(self, robot: RobotPeer, view: View, pictures: list[bytes]) -> None:
        view = replace(view, robot=robot.id)
        if view.replay is None:
            robot.view, robot.pictures = view, pictures
            for process in self._audience(robot):
                self._show(robot, process)
        while view.replay is not None and robot.replay_for:
            self._bus.send(robot.replay_for.pop(), Frame(view=view, pictures=pictures))

    def follow(self, snapshot: Snapshot | None) -> None:
        self._directives = snapshot.directives if snapshot else {}
        if not snapshot:
            return
        for robot in self.peers.values():
            directive = self._directives.get(robot.id)
            if robot.grant and (ending := snapshot.endings.get(robot.grant.id)):
                self.end(robot, ending)
            elif directive and directive.paused:
                self.end(robot, "paused")
            # In case the bus has lost it.
            if (stop := snapshot.stops.get(robot.id)) and stop.at > robot.connected_at:
                self._halt(robot, stop.id, stop.by)
            self._direct(robot)

    def hear(self, sender: UUID, parcel: Parcel) -> None:
        match parcel:
            case Order() if robot := self.peers.get(parcel.robot):
                self._order(robot, sender, parcel)
            case Wants() if parcel != self._wants.get(sender):
                is_new, self._wants[sender] = sender not in self._wants, parcel
                for robot in self.peers.values():
                    self._direct(robot)
                    if is_new:
                        self._show(robot, sender)
            case CatchUp():
                for robot in self.peers.values():
                    self._show(robot, sender, parcel.socket)
            case Began():
                self._begin(sender, parcel)
            case Ended() if robot := self.peers.get(parcel.robot):
                if robot.grant and robot.grant.id == parcel.lease:
                    robot.grant = robot.driven_from = None
                    self._direct(robot)
            case Halt():
                for robot in filter(None, map(self.peers.get, parcel.robots)):
                    self._halt(robot, parcel.id, parcel.by)

    def lose(self, process: UUID) -> None:
        self._wants.pop(process, None)
        for robot in self.peers.values():
            if robot.driven_from == process:
                self.end(robot, "driver_left")
            self._direct(robot)

    def _begin(self, sender: UUID, began: Began) -> None:
        if robot := self.peers.get(began.robot):
            self.end(robot, "revoked")  # It is over in the database, or this could not have begun.
            robot.grant, robot.driven_from = began.grant, sender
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

    def _halt(self, robot: RobotPeer, press: UUID, by: str) -> None:
        if press not in robot.halts:
            robot.halts.add(press)
            robot.outbox.put(protocol.Stop(by=by))

    def _audience(self, robot: RobotPeer) -> set[UUID]:
        return {*self._wants, robot.driven_from} if robot.driven_from else set(self._wants)

    def _detail(self, robot: RobotPeer, process: UUID) -> Detail:
        return self._wants.get(process, Wants()).detail(robot.id, robot.driven_from == process)

    def _show(self, robot: RobotPeer, process: UUID, socket: UUID | None = None) -> None:
        if robot.view and (detail := self._detail(robot, process)) != "none":
            pictures = pictures_for(detail, robot.pictures)
            frame = Frame(view=robot.view, pictures=pictures, socket=socket)
            self._bus.send(process, frame, key=("frame", robot.id, socket))

    def _direct(self, robot: RobotPeer) -> None:
        if not (standing := self._directives.get(robot.id)) or not self.holds(robot):
            return
        wanted = (self._detail(robot, process) for process in self._audience(robot))
        detail = max(wanted, key=_DETAILS.index, default="none")
        directive = replace(standing, lease=robot.grant, detail=detail)
        if detail == "none":
            robot.view, robot.pictures = None, []  # It is about to go out of date.
        if directive != robot.directive:
            robot.directive = directive
            robot.outbox.put(directive)
