"""What the hub remembers of each open socket."""

import asyncio
import time
from collections import Counter
from dataclasses import dataclass, field
from uuid import UUID, uuid4

from robots.protocol import Calls, Directive, Grant, Status, Stop, Stream, Streams, View
from robots.tasks.spec import Task
from thriftyweb.fleet.live.hub_messages import Wants
from thriftyweb.fleet.live.outbox import Outbox
from thriftyweb.fleet.live.video import VideoFeed
from thriftyweb.fleet.stopping import Stillness


@dataclass(kw_only=True, eq=False)
class Drive:
    """A lease, as the process that holds its driver's socket knows it."""

    lease: UUID
    robot: int
    process: UUID  # The one that the robot is connected to.
    action_size: int
    view: View | None = None  # The newest.
    answered_step: int | None = None
    acted_at: float = field(default_factory=time.monotonic)


@dataclass(kw_only=True, eq=False)
class SupervisorPeer:
    outbox: Outbox
    id: UUID = field(default_factory=uuid4)
    calls_of: str | None = None  # The username, if the socket asked only for `Calls`.
    calls: Calls | None = None  # The last one sent.
    replay_of: int | None = None  # The robot whose replay it is waiting for.
    wants: Wants = field(default_factory=Wants)
    video: VideoFeed | None = None  # Of the robot that it watches, if it can decode that.
    drive: Drive | None = None
    is_claiming: bool = False
    heard_at: float = field(default_factory=time.monotonic)

    def drives(self, robot: int) -> bool:
        return bool(self.drive and self.drive.robot == robot)


@dataclass(kw_only=True, eq=False)
class RobotPeer:
    id: int
    task: Task
    outbox: Outbox
    grant: Grant | None = None
    driven_from: UUID | None = None  # The process that its driver is connected to.
    replay_for: set[UUID] = field(default_factory=set)  # Processes.
    directive: Directive | None = None  # The last one sent.
    view: View | None = None  # The newest, with its pictures.
    pictures: list[bytes] = field(default_factory=list)
    has_video: bool = False
    streams: Streams | None = None  # The last one sent.
    key_requests: Counter[Stream] = field(default_factory=Counter)
    status: Status | None = None  # The newest, which the database may not have yet.
    held_ack: asyncio.TimerHandle | None = None  # Acknowledges a thumbnail late, to shed load.
    name: str = ""
    is_real: bool = False
    reports_holds: bool = True  # A robot of release 0.1.0 does not, and is only paused by Stop.
    knows_ceiling: bool = True  # One of that release would drop its link on hearing of the mode.
    is_stop_known: bool = False  # Until it is, a real robot is sent no directive.
    stop: Stop | None = None  # The last press, until a person resumes the robot.
    resumed: UUID | None = None

    def stillness(self) -> Stillness:
        status, stop = self.status, self.stop
        return Stillness(
            id=self.id,
            name=self.name,
            is_gateway=self.task.is_real,
            is_connected=True,
            stop=stop,
            has_confirmed=bool(stop and status and self._confirms(status, stop)),
            hold=status.hold if status else None,
        )

    def _confirms(self, status: Status, stop: Stop) -> bool:
        if self.task.is_real:
            return bool(status.gateway and status.gateway.arm == "held")
        if self.reports_holds:
            return bool(status.hold and status.hold.stop == stop.id)
        return status.state == "paused"
