"""Every message on a WebSocket, between robots, the server and supervisors.

Text messages are JSON objects with a `type`. A binary message is a frame: a 4-byte big-endian
length, a `View` of that many bytes as JSON, then its pictures end to end. They are JPEG, unless
the view has `video`.

Within one VERSION, fields are only ever added, with defaults; readers ignore unknown ones. They
refuse an unknown type of message or value of a Literal, so the server never sends a new one.
"""

from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import Annotated, Any, Literal, TypeAlias
from uuid import UUID

import msgspec
from msgspec import Meta, Struct

from robots.dvrk.profile import Profile
from robots.tasks.description import Description
from robots.tasks.spec import ActionRange, Axis, Camera, Task
from thrifty.acting import MAX_CHECKPOINT_CHARACTERS
from thrifty.algorithms import Algorithm
from thrifty.budget import BudgetMode
from thrifty.errors import ThriftyError

VERSION = 1
ROBOT_PATH = "/ws/robot/"
SUPERVISOR_PATH = "/ws/supervisor/"
CALLS_QUERY = "only=calls"  # After `SUPERVISOR_PATH`, it asks for `Calls` in place of `Fleet`.
CHANGES_QUERY = "fleet=changes"  # Likewise, it asks for `FleetChange` after the first `Fleet`.
MAX_TEXT_CHARACTERS = 4096
MAX_ROBOT_TEXT_CHARACTERS = 2**16  # A hello can describe a task.
MAX_FRAME_BYTES = 2 * 2**20
MAX_VIEW_BYTES = 2**18  # Of a frame, before its pictures.
MAX_CAUSE_CHARACTERS = 300

CLOSE_TRY_AGAIN = 1013
CLOSE_REFUSED = 4400  # The `Problem` just before says why. Connecting again will not help.
CLOSE_SIGNED_OUT = 4401
CLOSE_REPLACED = 4409  # Another process connected with this robot's token.
CLOSE_TOO_FAST = 4429

Count: TypeAlias = Annotated[int, Meta(ge=0, lt=2**31)]
Cause: TypeAlias = Annotated[str, Meta(max_length=MAX_CAUSE_CHARACTERS)]
_ONE_LINE = r"\A[^\x00-\x1f]*\Z"  # PostgreSQL refuses a zero byte.
Fault: TypeAlias = Annotated[str, Meta(max_length=MAX_CAUSE_CHARACTERS, pattern=_ONE_LINE)]
Checkpoint: TypeAlias = Annotated[
    str, Meta(max_length=MAX_CHECKPOINT_CHARACTERS, pattern=_ONE_LINE)
]
# Only a real robot is ever "held", and only a gateway "ready" for a person to start an episode.
RobotState: TypeAlias = Literal[
    "no_policy", "autonomous", "waiting", "driven", "review", "paused", "held", "ready"
]
GatewayStage: TypeAlias = Literal[
    "idle", "jogging", "working", "rollout", "demonstration", "verdict", "review"
]
Mode: TypeAlias = Literal["training", "deployed"]
WhenUnanswered: TypeAlias = Literal["wait", "go_on", "end_episode"]
AskReason: TypeAlias = Literal["novel", "risky", "stuck", "unsafe", "broken", "abandoned"]
Purpose: TypeAlias = Literal["help", "takeover", "demonstration"]
Choice: TypeAlias = Literal["hand_back", "give_up", "keep", "discard", "success", "failure"]
Ending: TypeAlias = Literal[
    "ceded",
    "handed_back",
    "success",
    "failure",
    "timeout",
    "gave_up",
    "interrupted",
    "kept",
    "discarded",
    "driver_left",
    "driver_idle",
    "robot_left",
    "revoked",
    "paused",
    "passed_on",
    "unanswered",
    "held",
    "refused",
    "unmarked",
]
# What a robot is asked to send: nothing, views with no picture, a small one, or every camera.
Detail: TypeAlias = Literal["none", "numbers", "thumbnail", "full"]
# Why a real-time robot holds: nobody drives it, its driver is not steering, their input has run
# out or came late, their leader arm is far from it or gone, or its policy has not answered yet.
Holding: TypeAlias = Literal["", "waiting", "idle", "expired", "late", "apart", "leader", "policy"]


class ProtocolError(ThriftyError):
    pass


class Message(Struct, frozen=True, kw_only=True, tag=lambda name: name.lower()):
    pass


class Part(Struct, frozen=True, kw_only=True):
    pass


# Frames: robot → server → supervisors.


class Moment(Part, frozen=True, kw_only=True):
    step: Count
    novelty: float | None
    risk: float | None
    time_s: float = 0.0  # Relative to the last moment.
    # Its picture is a JPEG from each of `View.replay_cameras`, end to end, of these lengths.
    # A reader that does not know this decodes the first, and ignores what follows its end.
    pictures: tuple[Count, ...] = ()


class RealTime(Part, frozen=True, kw_only=True):
    """What a robot with its own clock adds to a view. Its actions are in [-1, 1]."""

    rate_hz: float
    steps: Count  # Recorded so far. `View.step` also counts the ticks on which it held.
    holding: Holding = ""
    # The age of the picture that the driver's newest input answered, when that input arrived.
    delay_ms: float | None = None
    speed: float = 1.0  # The share of its usual speed that this delay leaves it.
    # If it can follow a leader arm: the action that keeps it where it is, and for each column,
    # how far a leader may be from that when it takes over, and how far one step may go.
    place: tuple[float, ...] | None = None
    tolerance: tuple[float, ...] = ()
    max_step: tuple[float, ...] = ()
    leader: tuple[float, ...] | None = None  # Where the leader arm at the robot's computer is.


class Stream(Part, frozen=True, kw_only=True):
    """One H.264 encoding of all of a real-time robot's cameras. A driver shares it with nobody."""

    level: Count  # Of quality. The best is 0.
    is_for_driver: bool


class Video(Part, frozen=True, kw_only=True):
    """Each picture of this frame is one H.264 packet, in Annex B."""

    stream: Stream
    number: Count  # Unless it is a key frame, it builds on the stream's frame before this number.
    is_key: bool
    level: Count  # The stream's own, or a worse one if the robot's uplink is narrow.


class View(Part, frozen=True, kw_only=True):
    """A robot's state before step number `step`. A number that is not finite is null."""

    robot: int = 0  # Filled in by the server.
    step: Count
    lease: UUID | None  # The lease whose action the robot is waiting for.
    is_demonstration: bool
    outcome: str | None  # Set once the episode is over.
    observation: list[float | None]  # For a task that is seen through a camera, its state.
    last_action: list[float] | None
    robot_action: list[float | None]  # What the policy would do here.
    novelty: float | None
    risk: float | None
    novelty_threshold: float | None
    risk_threshold: float | None
    cede_risk_threshold: float | None
    pictures: tuple[Count, ...] = ()  # The length of each in bytes, in the task's camera order.
    # If set, this frame answers `Replay`: it has a picture of each of these moments instead.
    replay: tuple[Moment, ...] | None = None
    replay_cameras: tuple[str, ...] = ()  # By name. Empty stands for the main camera alone.
    has_replay: bool = True  # Whether the robot answers `Replay`.
    takes_verdict: bool = False  # Its driver may end the episode with "success" or "failure".
    sentence: str = ""  # What the robot is to do in this episode. Empty stands for the task's goal.
    # Set while a person is to restore the start from which a real robot failed. A frame with every
    # camera then has one more picture, at this index, which is the main camera's of that start.
    start_picture: Count | None = None
    fault: Fault = ""  # Why the lab's own policy gave no action here.
    real_time: RealTime | None = None
    has_video: bool = False  # The robot takes `Streams`.
    video: Video | None = None  # Only for a viewer whose `Watch` asked for it.


class FrameAck(Message, frozen=True, kw_only=True):
    """The next frame of this robot may be sent."""

    robot: int = 0


# Supervisor → server → robot.


class Act(Message, frozen=True, kw_only=True):
    """A script sends the action itself. A person sends keys, of which zero leaves an axis still."""

    lease: UUID
    step: Count  # That of the view which this answers.
    action: list[Annotated[float, Meta(ge=-1, le=1)]]
    # A real-time robot applies its newest input until that expires, and takes three more kinds.
    # With "places", `action` is where to go. With "leader", it is added to `RealTime.leader`.
    # With "none", the robot holds at once.
    input: Literal["keys", "places", "leader", "none"] = "keys"


class Release(Message, frozen=True, kw_only=True):
    """While `View.start_picture` is set, "keep" keeps the lease and asks for a new observation."""

    lease: UUID
    choice: Choice


class Replay(Message, frozen=True, kw_only=True):
    """Ask a robot that holds still for the last seconds before it asked, or was taken over."""

    robot: Count


class Operate(Message, frozen=True, kw_only=True):
    """A person's command to a gateway. It does nothing unless it names the present `turn`."""

    robot: Count
    turn: UUID
    command: Literal[
        "arm", "jog", "work", "rollout", "console", "success", "failure", "end", "discard"
    ]
    # Of a jog, in [m]: (x, y) on the table, or while calibrating, (x, y, z) in the arm's frame.
    step: Annotated[tuple[float, ...], Meta(max_length=3)] = ()


# Robot → server → supervisor.


class LeaseEnded(Message, frozen=True, kw_only=True):
    lease: UUID
    ending: Ending
    # Set if the episode ended with the lease. `/api/v1/journals` tells when the server has it.
    journal: Annotated[str, Meta(max_length=100)] | None = None


class Problem(Message, frozen=True, kw_only=True):
    """The last message was refused, and changed nothing."""

    code: Literal["malformed", "too_large", "too_fast", "forbidden", "stale", "unavailable"]
    detail: str


# Robot → server.


class Hello(Message, frozen=True, kw_only=True):
    protocol: int
    task: str
    observation_size: int
    action_size: int
    description: Description | None = None  # Needed unless the task is built in.
    is_real: bool | None = None  # Stop applies to it. Null leaves it to the server to guess.
    has_hold: bool = False  # It knows the action that keeps it still, so keys nudge it.
    places: Cause | None = None  # Why its actions look like places, if it has no such action.
    policy_format: Annotated[int, Meta(ge=1, le=1000)] = 1  # The newest that it can load.
    knows_ceiling: bool = False  # If it does not, it is sent the budget mode `total` instead.
    checkpoint: Checkpoint = ""  # Names the lab's own policy, if one acts. It is only a label.


class Ask(Part, frozen=True, kw_only=True):
    id: UUID
    reason: AskReason
    risk: Annotated[float, Meta(ge=0, le=1)] = 1.0
    # It failed from this start, and wants to be driven to the end. Its `reason` is then "risky".
    wants_demonstration: bool = False
    fault: Fault = ""  # Why the lab's own policy gave no action, if that is why it asks.


class GatewayStatus(Part, frozen=True, kw_only=True):
    turn: UUID  # New after each command, hold and change of stage.
    arm: Literal["held", "arming", "armed"]
    cause: str  # Of the last hold.
    problems: tuple[str, ...]  # That the preflight check found. It cannot be armed with any.
    stage: GatewayStage
    is_calibrating: bool
    has_console: bool
    is_console_driving: bool
    tool: tuple[float, ...] | None  # In [m], in the arm's frame, while it is armed and idle.
    wants_demonstration: bool = False  # It will ask for one if a person starts an episode now.


class Hold(Part, frozen=True, kw_only=True):
    """A real robot is at rest, and stays so until `Directive.resumed` names this `id`."""

    id: UUID
    cause: Cause
    stop: UUID | None = None  # The press of Stop that this confirms.


class Status(Message, frozen=True, kw_only=True):
    """The robot's whole state. Sent when it changes, and after each reconnect."""

    state: RobotState
    policy_version: Count | None
    request: Ask | None  # Stays until the robot is in control again.
    alpha: Annotated[float, Meta(ge=0, le=1)] | None = None  # The budget that it has taken up.
    gateway: GatewayStatus | None = None
    hold: Hold | None = None


# Server → robot.


class Accepted(Message, frozen=True, kw_only=True):
    name: str
    uid: UUID  # Outlives a new name or token, so the robot finds its journals again.


class Grant(Part, frozen=True, kw_only=True):
    id: UUID
    purpose: Purpose
    user: int
    scripted: bool


class Directive(Message, frozen=True, kw_only=True):
    """All that the server wants of the robot. Sent when it changes, and after each reconnect."""

    alpha: float
    policy_version: int | None
    lease: Grant | None
    detail: Detail
    budget_mode: BudgetMode = BudgetMode.TOTAL
    mode: Mode = "training"
    paused: bool = False
    when_unanswered: WhenUnanswered = "wait"
    patience_s: float = 60
    algorithm: Algorithm = Algorithm.THRIFTY  # From the next episode on.
    site: Profile | None = None  # For a gateway.
    settings: str = ""  # The task's. A simulator that has others starts again with these.
    resumed: UUID | None = None  # The hold that a person has ended.


class Streams(Message, frozen=True, kw_only=True):
    """What a robot is to encode of `Directive.detail`. It is sent only after `View.has_video`."""

    jpegs: Detail
    are_jpegs_for_driver: bool
    # Each with a count of requests. When that changes, the stream is to have a key frame.
    videos: tuple[tuple[Stream, Count], ...] = ()


class Stop(Message, frozen=True, kw_only=True):
    """Hold a real robot at once. Unless it is a gateway, it is also paused until it is resumed."""

    by: str  # A username.
    id: UUID | None = None  # Of the press.


# Supervisor → server.


class Claim(Message, frozen=True, kw_only=True):
    """Ask to drive `robot`, or with none named, whichever is first in the queue."""

    robot: Count | None = None
    demonstrate: bool = False  # Start a new episode, and drive all of it.
    scripted: bool = False  # Record the actions as a script's, not a person's.
    force: bool = False  # For administrators: take the robot from whoever is driving it.


class PassOn(Message, frozen=True, kw_only=True):
    """Leave a robot's request to the others, letting go of the robot if need be."""

    robot: Count


class SetAway(Message, frozen=True, kw_only=True):
    """Someone who is away is offered no requests."""

    away: bool


class Watch(Message, frozen=True, kw_only=True):
    """Ask for pictures. A driver always gets its robot's views, if need be without them."""

    robot: Count | None = None
    thumbnails: bool = False
    video: bool = (
        False  # Send `robot` as H.264 if it has that. The viewer decodes the High profile.
    )


class Ping(Message, frozen=True, kw_only=True):
    """A driver that sends nothing at all for some seconds loses its lease."""

    sent: float = 0
    round_trip_ms: Annotated[float, Meta(ge=0, le=1e6)] | None = None  # Of the last ping.


# Server → supervisor.


class Pong(Message, frozen=True, kw_only=True):
    sent: float
    server_time: float  # [s since 1970]


class TaskInfo(Part, frozen=True, kw_only=True):
    name: str
    title: str
    goal: str
    horizon: int
    axes: tuple[Axis, ...]
    cameras: tuple[Camera, ...]
    is_real: bool = False  # Its robots are gateways.
    robot_type: str = ""  # As LeRobot names it.
    action_names: tuple[str, ...] = ()
    action_range: ActionRange | None = None  # What -1 and 1 stand for. Null is themselves.

    @classmethod
    def of(cls, task: Task) -> "TaskInfo":
        return cls(**{field: getattr(task, field) for field in cls.__struct_fields__})


class Welcome(Message, frozen=True, kw_only=True):
    protocol: int
    username: str
    can_drive: bool
    tasks: list[TaskInfo]
    is_administrator: bool = False


class RobotInfo(Part, frozen=True, kw_only=True):
    id: int
    name: str
    task: str
    state: RobotState | Literal["offline"]
    alpha: float
    policy_version: int | None
    driver: str | None
    reason: AskReason | None
    mode: Mode = "training"
    is_scheduled: bool = False  # `alpha` comes from its schedule now.
    is_paused: bool = False  # By itself, not as part of the fleet.
    algorithm: Algorithm = Algorithm.THRIFTY
    gateway: GatewayStatus | None = None  # While one is connected.
    is_real: bool = False
    is_stopped: bool = False  # Stop was pressed, and nobody has resumed it since.
    hold: Hold | None = None
    drive_refusal: str | None = None  # Why no person may drive it, and what the lab must add.
    cameras: tuple[Camera, ...] | None = None  # Those of its frames, if they are not its task's.
    wants_demonstration: bool = False  # As in `Ask`.
    has_ceiling: bool = False  # It runs the budget mode `ceiling`.
    checkpoint: str = ""  # As in `Hello`.
    fault: str = ""  # As in `Ask`.


class QueueEntry(Part, frozen=True, kw_only=True):
    robot: int
    reason: AskReason
    asked_at: float  # [s since 1970]
    offered_to: tuple[str, ...] = ()  # Usernames.
    wants_demonstration: bool = False  # As in `Ask`.
    fault: str = ""  # Likewise.


class Teammate(Part, frozen=True, kw_only=True):
    """A connected user who can drive."""

    username: str
    is_away: bool
    robots: tuple[int, ...] | None  # Those that they may drive; null for all.


class JobInfo(Part, frozen=True, kw_only=True):
    state: Literal["queued", "running", "failed"]
    stage: str  # Or the cause of a failure.
    fraction: float


class TrainingInfo(Part, frozen=True, kw_only=True):
    task: str
    version: int | None
    demonstrations: int
    scripted_demonstrations: int
    episodes: int
    job: JobInfo | None
    is_pinned: bool = False
    held_back: int | None = None  # The newest version, if it evaluated clearly worse.
    unmarked: int = 0  # Episodes whose outcome no person has marked yet.
    checkpoint: str = ""  # Of a lab's own policy, if one of its robots has one.


class Fleet(Message, frozen=True, kw_only=True):
    """The whole fleet. Sent on connecting, and when it changes."""

    robots: list[RobotInfo]
    queue: list[QueueEntry]  # Next to be served first.
    training: list[TrainingInfo]
    team: tuple[Teammate, ...] = ()
    is_paused: bool = False
    tasks: tuple[TaskInfo, ...] = ()  # Those of its robots that `Welcome` does not have.
    troubles: tuple[str, ...] = ()  # Of the server, such as a full disk.


class FleetChange(Message, frozen=True, kw_only=True):
    """How the fleet differs from what this socket was last told. It needs `CHANGES_QUERY`.

    When a robot is added or retired, a whole `Fleet` is sent instead.
    """

    robots: dict[int, dict[str, Any]]  # By id, the fields of `RobotInfo` that have changed.
    queue: list[QueueEntry | int]  # The whole queue. A robot's id stands for its last entry.
    rest: dict[str, Any]  # The other fields of `Fleet` that have changed.


class Calls(Message, frozen=True, kw_only=True):
    """The requests that are offered to one person. Sent on connecting, and when they change.

    Only a socket that was opened with `CALLS_QUERY` is sent this.
    """

    robots: tuple[int, ...]  # Next to be served first.
    first: RobotInfo | None
    is_away: bool


class Granted(Message, frozen=True, kw_only=True):
    lease: UUID
    robot: int
    purpose: Purpose


FromRobot: TypeAlias = Hello | Status | LeaseEnded
ToRobot: TypeAlias = (
    Accepted | Directive | Streams | Act | Release | Replay | Operate | Stop | FrameAck | Problem
)
FromSupervisor: TypeAlias = (
    Claim | PassOn | SetAway | Watch | Act | Release | Replay | Operate | FrameAck | Ping
)
ToSupervisor: TypeAlias = (
    Welcome | Fleet | FleetChange | Calls | Granted | LeaseEnded | Pong | Problem
)

_LENGTH_BYTES = 4


def encode(message: Message) -> str:
    return msgspec.json.encode(message).decode()


def decode(text: str | bytes, expected: Any) -> Any:
    """Return a checked message of the `expected` type or union, or raise `ProtocolError`."""
    try:
        return _decoder(expected).decode(text)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise ProtocolError(str(error)) from error


@cache
def _decoder(expected: Any) -> "msgspec.json.Decoder[Any]":
    """To make a decoder for a union takes far longer than to decode a message."""
    return msgspec.json.Decoder(expected)


def pack_frame(view: View, pictures: Sequence[bytes]) -> bytes:
    sizes = tuple(len(picture) for picture in pictures)
    header = msgspec.json.encode(msgspec.structs.replace(view, pictures=sizes))
    return b"".join([len(header).to_bytes(_LENGTH_BYTES, "big"), header, *pictures])


def unpack_frame(data: bytes) -> tuple[View, list[bytes]]:
    start = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES], "big")
    if start > MAX_VIEW_BYTES:
        raise ProtocolError(f"A frame's view may have {MAX_VIEW_BYTES:,} bytes at most.")
    view: View = decode(data[_LENGTH_BYTES:start], View)
    edges = list(accumulate(view.pictures, initial=start))
    if edges[-1] != len(data):
        raise ProtocolError(f"The frame has {len(data)} bytes, but its view says {edges[-1]}.")
    return view, [data[begin:end] for begin, end in pairwise(edges)]
