"""What the hub remembers of each open socket."""

import time
from dataclasses import dataclass, field
from uuid import UUID, uuid4

from robots.protocol import Directive, Grant, View
from robots.tasks.spec import Task
from thriftyweb.fleet.live.outbox import Outbox
from thriftyweb.fleet.live.parcels import Wants


@dataclass(kw_only=True, eq=False)
class Drive:
    """A lease, at its driver's end."""

    lease: UUID
    robot: int
    process: UUID  # That the robot is connected to.
    action_size: int
    view: View | None = None  # The newest.
    answered_step: int | None = None
    acted_at: float = field(default_factory=time.monotonic)


@dataclass(kw_only=True, eq=False)
class SupervisorPeer:
    outbox: Outbox
    id: UUID = field(default_factory=uuid4)
    replay_of: int | None = None  # The robot whose replay it is waiting for.
    wants: Wants = field(default_factory=Wants)
    drive: Drive | None = None
    is_claiming: bool = False
    heard_at: float = field(default_factory=time.monotonic)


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
    halts: set[UUID] = field(default_factory=set)  # Those that it has been told of.
    connected_at: float = field(default_factory=time.time)
