"""Defines what the episode loop needs from a supervisor, who may be a person or a script."""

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
    """Holds what a gate and a supervisor are told about the robot before a step."""

    step: int  # This many steps have been taken in the episode.
    observation: Observations  # (O,)
    last_action: Floats | None  # (A,)
    assessment: Assessment
    thresholds: Thresholds | None
    state: Floats | None = None  # (S,), the environment's `info["state"]`.
    readings: Readings | None = None  # These are the observation's parts, by name.

    @property
    def measurement(self) -> Floats:
        """Return the state (S,). With none, return the observation, unless it is an image."""
        if self.state is not None:
            return self.state
        return np.zeros(0) if is_plain_image(self.observation) else self.observation


@dataclass(frozen=True, kw_only=True)
class Drive:
    """Holds an action, and says who chose it."""

    action: Floats  # (A,)
    actor: Actor
    user: int = 0
    picture_age_s: float | None = None  # This is one entry of `Episode.picture_ages`.


class Command(Enum):
    """A command is any answer of a supervisor's that is not an action."""

    TAKE_OVER = auto()
    HAND_BACK = auto()
    GIVE_UP = auto()
    INTERRUPT = auto()
    NO_ANSWER = auto()  # Nobody came, and the episode ends.
    SUCCEED = auto()  # A person gives this verdict where the environment can give none.
    FAIL = auto()
    HOLD = auto()  # A real-time robot's tick has come, with no input for it.


class Supervisor(Protocol):
    """A supervisor watches the robot, and drives it when it asks or when they take over."""

    def watch(self, situation: Situation) -> Command | None:
        """Return None to let the robot take its next step, or take over, or end the episode."""

    def drive(self, situation: Situation, reason: Reason) -> Drive | Command:
        """Wait for an input or a tick, and return an action or any command but TAKE_OVER."""

    def dismiss(self) -> None:
        """Tell the supervisor that the robot is taking control again."""
