"""The study's own messages. Driving uses those of `robots.protocol`, under the same VERSION."""

from typing import Annotated, Literal, TypeAlias
from uuid import UUID

from msgspec import Meta

from robots.protocol import (
    Act,
    Count,
    FrameAck,
    Granted,
    LeaseEnded,
    Message,
    Part,
    Ping,
    Pong,
    Problem,
    Release,
    TaskInfo,
)
from robots.study.lockstep import Counts, Input
from robots.study.rules import Rules
from thrifty.algorithms import Algorithm
from thrifty.episode import Outcome

STATION_PATH = "/ws/station/"
PARTICIPANT_PATH = "/ws/study/"  # Then the secret of their link.

Stage: TypeAlias = Literal["consent", "cards", "practice", "round", "ratings", "done", "withdrawn"]


# Server → station. A station runs the robots of one participant at a time, and keeps nothing.


class Begin(Message, frozen=True, kw_only=True):
    run: UUID
    rules: Rules
    algorithm: Algorithm
    condition: int  # Whose policy to fetch.
    seed: int
    always_asks: bool
    inputs: list[Input]  # Those so far, to be played again.


class Apply(Message, frozen=True, kw_only=True):
    run: UUID
    input: Input


# Station → server. After each, a frame of the held robot, and under `hg` of the others.


class Standing(Message, frozen=True, kw_only=True):
    run: UUID
    ticks: Count
    queue: list[Count]
    turns: Count
    last_outcome: Outcome | None
    robots: list[Counts]


class Broke(Message, frozen=True, kw_only=True):
    run: UUID
    cause: Annotated[str, Meta(max_length=500)]


# Participant → server.


class Proceed(Message, frozen=True, kw_only=True):
    """Consent, finish a practice, or hand the ratings in. Does nothing at another position."""

    position: Count


class Start(Message, frozen=True, kw_only=True):
    """Start the robots, or go on with them after a break."""

    position: Count


class Next(Message, frozen=True, kw_only=True):
    """Let this tick pass, while no robot is held. So the robots never run on without the page."""

    tick: Count


class Take(Message, frozen=True, kw_only=True):
    robot: Count  # From 1, as in a view.


class Flip(Message, frozen=True, kw_only=True):
    card: Count


class Answer(Message, frozen=True, kw_only=True):
    question: str
    value: Count


class Withdraw(Message, frozen=True, kw_only=True):
    pass


# Server → participant. Nothing names an algorithm, so that nobody is biased.


class Question(Part, frozen=True, kw_only=True):
    id: str
    heading: str
    text: str
    choices: tuple[str, ...]  # An answer is an index of these.
    ends: tuple[str, ...]  # The words at each end of a scale.
    answer: int | None = None


class Screen(Message, frozen=True, kw_only=True):
    """All that the page shows but pictures. Sent on connecting, and when it changes."""

    code: str  # The participant's random id.
    position: int
    stage: Stage
    task: TaskInfo
    may_proceed: bool = False
    round: int = 0
    rounds: int = 0
    is_human_gated: bool = False
    pace: Literal["paused", "queued", "loading", "running"] = "paused"
    ahead: int = 0  # People before them in the line for robots.
    trouble: str = ""
    tick: int = 0
    ticks: int = 0
    tick_s: float = 0
    robots: int = 0
    queue: tuple[int, ...] = ()  # Robots, from 1. They hold the first.
    successes: int = 0
    pairs: int = 0
    faces: tuple[int | None, ...] = ()  # Null for a card that lies face down.
    found: tuple[int, ...] = ()
    questions: tuple[Question, ...] = ()


ToStation: TypeAlias = Begin | Apply | Problem
FromStation: TypeAlias = Standing | Broke
FromParticipant: TypeAlias = (
    Proceed | Start | Next | Take | Flip | Answer | Withdraw | Act | Release | FrameAck | Ping
)
ToParticipant: TypeAlias = Screen | Granted | LeaseEnded | Pong | Problem
