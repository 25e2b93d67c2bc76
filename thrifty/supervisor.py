"""What the episode loop needs from a supervisor."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

import numpy as np

from thrifty.arrays import Floats, Observations
from thrifty.episode import Actor, Reason
from thrifty.networks import Assessment
from thrifty.parts import Readings
from thrifty.thresholds import Thresholds
from thrifty.view import is_plain_image


@dataclass(frozen=True, kw_only=True)
class Situation:
    """The robot's state before a step."""

    step: int  # Steps taken so far in this episode.
    observation: Observations  # (O,)
    last_action: Floats | None  # (A,)
    assessment: Assessment
    thresholds: Thresholds | None
    state: Floats | None = None  # (S,), the environment's `info["state"]`.
    readings: Readings | None = None  # Every part of the observation, as in `Step.readings`.

    @property
    def measurement(self) -> Floats:
        """(S,): the state, or with none, the observation, unless that is an image."""
        if self.state is not None:
            return self.state
        return np.zeros(0) if is_plain_image(self.observation) else self.observation


@dataclass(frozen=True, kw_only=True)
class Drive:
    action: Floats  # (A,)
    actor: Actor
    user: int = 0
    picture_age_s: float | None = None  # As in `Episode.picture_ages`.


class Command(Enum):
    TAKE_OVER = auto()
    HAND_BACK = auto()
    GIVE_UP = auto()
    INTERRUPT = auto()
    NO_ANSWER = auto()  # Nobody came, and the episode ends.
    SUCCEED = auto()  # A person's verdict, where the environment can give none.
    FAIL = auto()
    HOLD = auto()  # A real-time robot's tick has come, with no input for it.


class Supervisor(Protocol):
    def watch(self, situation: Situation) -> Command | None:
        """Before each step that the robot would take alone. May take over, or end the episode."""

    def drive(self, situation: Situation, reason: Reason) -> Drive | Command:
        """Block until there is a real input, or a tick. May answer any command but TAKE_OVER."""

    def dismiss(self) -> None:
        """Cede holds: the robot is taking control again."""
