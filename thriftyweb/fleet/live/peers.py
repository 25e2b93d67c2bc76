"""What the hub remembers of each open socket."""

import time
from dataclasses import dataclass, field
from uuid import UUID, uuid4

from robots.protocol import Directive, Grant, View, Watch
from robots.tasks.spec import Task
from thriftyweb.fleet.live.outbox import Outbox


@dataclass(kw_only=True, eq=False)
class SupervisorPeer:
    outbox: Outbox
    id: UUID = field(default_factory=uuid4)
    replay_of: int | None = None  # The robot whose replay it is waiting for.
    watch: Watch = field(default_factory=Watch)
    drive: "Drive | None" = None
    heard_at: float = field(default_factory=time.monotonic)


@dataclass(kw_only=True, eq=False)
class RobotPeer:
    id: int
    task: Task
    outbox: Outbox
    drive: "Drive | None" = None
    directive: Directive | None = None  # The last one sent.
    view: View | None = None  # The newest, with its pictures.
    pictures: list[bytes] = field(default_factory=list)


@dataclass(kw_only=True, eq=False)
class Drive:
    """A lease, and the two sockets that it joins."""

    grant: Grant
    robot: RobotPeer
    driver: SupervisorPeer
    answered_step: int | None = None
    acted_at: float = field(default_factory=time.monotonic)
