"""Defines what a policy must do to act on a robot, whether it is a lab's own or ours."""

from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from thrifty.arrays import Floats, Observations
from thrifty.errors import ThriftyError
from thrifty.parts import Readings

MAX_CHECKPOINT_CHARACTERS = 100


class PolicyError(ThriftyError):
    """A policy cannot be opened, or gave no action that a robot can take."""


@dataclass(frozen=True, kw_only=True)
class Percept:
    """Holds one observation in each of the forms that a policy may want."""

    raw: Any  # This is the observation as the environment gave it.
    readings: Readings | None  # These are its named parts, if the loop can read them.
    observation: Observations  # This is the array that our own networks take.
    sentence: str = ""  # This says what the robot was asked to do.


class Controller(Protocol):
    """A controller is a policy that gives actions. It need not say how sure it is of them."""

    @property
    def checkpoint(self) -> str:
        """Return a label that changes whenever the policy does."""

    def __call__(self, percept: Percept) -> ArrayLike:
        """Return an action (A,) or a chunk (K, A) in [-1, 1]. May raise `PolicyError`."""

    def reset(self) -> None:
        """Forget the observations so far."""


class Proposal(NamedTuple):
    """Holds a policy's next action, or the reason why it gave none."""

    action: Floats  # (A,), which is NaN if there is a fault.
    fault: str = ""


class ChunkPlayer:
    """Takes a controller's actions one at a time, and asks for more when they run out."""

    def __init__(self, controller: Controller, action_size: int) -> None:
        self._controller, self._action_size = controller, action_size
        self._due: deque[Floats] = deque()
        self._needs_reset = True

    def propose(self, percept: Percept) -> Proposal:
        """Return the next action of the chunk. If the policy fails, return NaN and the cause."""
        try:
            if self._needs_reset:
                self._controller.reset()
                self._needs_reset = False
            if not self._due:
                self._due.extend(as_chunk(self._controller(percept), self._action_size).clip(-1, 1))
        except PolicyError as error:
            return Proposal(np.full(self._action_size, np.nan), str(error))
        return Proposal(self._due.popleft())

    def drop(self) -> None:
        """Drop the rest of the chunk, since the robot has not gone where the chunk expects."""
        self._due.clear()

    def reset(self) -> None:
        """Drop the rest of the chunk, and reset the controller just before it is next called."""
        self.drop()
        self._needs_reset = True


def as_chunk(answer: ArrayLike, action_size: int) -> Floats:
    """Return a policy's answer as a chunk (K, A), or raise `PolicyError`."""
    wanted = f"an action of shape ({action_size},) or a chunk of shape (K, {action_size})"
    try:
        numbers = np.array(answer, np.float64)
    except (TypeError, ValueError, RuntimeError) as error:
        raise PolicyError(f"The policy returned {answer!r:.60}, and not {wanted}.") from error
    chunk = np.atleast_2d(numbers)
    if answer is None or chunk.shape[1:] != (action_size,) or not len(chunk):
        given = "None" if answer is None else f"an array of shape {numbers.shape}"
        raise PolicyError(f"The policy returned {given}, and not {wanted}.")
    if not np.isfinite(chunk).all():
        raise PolicyError("The policy returned NaN or infinity.")
    return chunk
