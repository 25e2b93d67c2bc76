"""The checks of an action, and the errors, that simulated and real environments share."""

import gymnasium
import numpy as np

from thrifty.arrays import Floats
from thrifty.errors import ThriftyError

ACTION_ROUNDING = 1e-5  # How far outside [-1, 1] float32 arithmetic may leave an action.


class BadActionError(ThriftyError, ValueError):
    """An action has the wrong shape, or a value outside [-1, 1]."""


class EpisodeOverError(ThriftyError, gymnasium.error.ResetNeeded):
    """`step` was called before `reset`, or after the episode had ended."""

    def __init__(self) -> None:
        super().__init__("No episode is running. Call reset() before step().")


class FaultError(ThriftyError):
    """A lab's robot has failed or is held, so its episode cannot go on."""


def cause_of(call: str, error: Exception) -> str:
    """Return a sentence that says which call to the lab's code failed, and with what error."""
    kind = "" if isinstance(error, ThriftyError) else f"{type(error).__name__}: "
    return f"{call} failed. {kind}{error}"


def as_numbers(value: object, size: int, limit: float) -> Floats | None:
    """Return `value` as (size,) floats within ±limit, or None if it is anything else."""
    try:
        numbers = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return numbers if numbers.shape == (size,) and (np.abs(numbers) <= limit).all() else None


def checked_action(action: object, size: int, expected: str) -> Floats:
    """Return the action as (size,) floats in [-1, 1], or raise `BadActionError`.

    `expected` describes a valid action, for the error's message.
    """
    numbers = as_numbers(action, size, 1.0 + ACTION_ROUNDING)
    if numbers is None:
        shown = " ".join(repr(action).split())
        raise BadActionError(f"An action is {expected}, not {shown:.120}.")
    return np.clip(numbers, -1.0, 1.0)
