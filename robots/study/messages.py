"""The messages of a user study. Driving uses those of `robots.protocol`, and its VERSION."""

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
    """Tells a station to start a run, or to resume one from its inputs."""

    run: UUID
    rules: Rules
    algorithm: Algorithm
    condition: int  # Whose policy to fetch.
    seed: int
    always_asks: bool
    inputs: list[Input]  # Those so far, to be played again.


class Apply(Message, frozen=True, kw_only=True):
    """Gives a station the participant's next input."""

    run: UUID
    input: Input


# Station → server. After each, a frame of the held robot, and under `hg` of the others.


class Standing(Message, frozen=True, kw_only=True):
    """Reports a run's queue and counts after each input."""

    run: UUID
    ticks: Count
    queue: list[Count]
    turns: Count
    last_outcome: Outcome | None
    robots: list[Counts]


class Broke(Message, frozen=True, kw_only=True):
    """Reports that a run has failed, and why."""

    run: UUID
    cause: Annotated[str, Meta(max_length=500)]


# Participant → server.


class Proceed(Message, frozen=True, kw_only=True):
    """Consents, ends a practice or submits the ratings, if `position` is still the current one."""

    position: Count


class Start(Message, frozen=True, kw_only=True):
    """Starts the robots, or resumes them after a break."""

    position: Count


class Next(Message, frozen=True, kw_only=True):
    """Lets a tick pass while no robot is driven, so that robots never run without the page."""

    tick: Count


class Take(Message, frozen=True, kw_only=True):
    """Takes over a robot that has not asked, in the human-gated condition."""

    robot: Count  # From 1, as in a view.


class Flip(Message, frozen=True, kw_only=True):
    """Turns over a card in the memory game."""

    card: Count


class Answer(Message, frozen=True, kw_only=True):
    """Answers one question of the ratings."""

    question: str
    value: Count


class Withdraw(Message, frozen=True, kw_only=True):
    """Withdraws the participant from the study."""


# Server → participant. Nothing names an algorithm, so that nobody is biased.


class Question(Part, frozen=True, kw_only=True):
    """One question of the ratings, with the participant's answer so far."""

    id: str
    heading: str
    text: str
    choices: tuple[str, ...]  # An answer is an index of these.
    ends: tuple[str, ...]  # The words at each end of a scale.
    answer: int | None = None


class Screen(Message, frozen=True, kw_only=True):
    """Holds all that the page shows, except pictures. It is sent on connecting and on changes."""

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
