"""Turns a person's keys into actions, and caps how far any action moves a lab's robot."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from robots.actions import FaultError, as_numbers, cause_of
from robots.tasks.spec import ActionRange, Axis
from thrifty.arrays import Bools, Floats
from thrifty.errors import ThriftyError
from thrifty.supervisor import Situation

NUDGE_SHARE = 0.02  # How far a full key press moves a place with no cap, as a share of its range.
_LARGEST = float(np.finfo(np.float64).max)


class Steering:
    """Converts keys to actions and caps them. Actions are in [-1, 1] unless named `native`.

    `hold` returns the action that keeps the robot where it is now, in the environment's units.
    Without it, that action is zero. Keys nudge the columns that `places` marks (by default all of
    them, if there is a `hold`), and span the whole range of the others.
    """

    def __init__(
        self,
        bounds: ActionRange,
        axes: Sequence[Axis],
        hold: Callable[[], Any] | None = None,
        max_step: float | Sequence[float] | None = None,
        places: Bools | None = None,
    ) -> None:
        self.has_hold = hold is not None
        self._bounds, self._hold, self._size = bounds, hold, len(axes)
        self._is_latched = np.array([axis.latched for axis in axes])
        self._is_place = np.full(self._size, self.has_hold) if places is None else places
        self._cap = np.full(self._size, np.inf)
        self._cap_share = 1.0  # A real-time robot eases in after a change of hands.
        self._nudge = np.full(self._size, 2 * NUDGE_SHARE)
        if max_step is not None:
            half_range = np.subtract(bounds.high, bounds.low) / 2
            self._cap = self._checked_cap(max_step) / np.where(half_range, half_range, 1)
            self._nudge = np.where(np.isfinite(self._cap), self._cap, self._nudge)
        self.let_go()

    def let_go(self) -> None:
        """Forget which way the driver has switched each latched axis, such as a gripper."""
        self._latched_to = np.zeros(self._size)

    def native_stay(self) -> Floats:
        """Return the action that keeps the robot where it is. Raises `FaultError`."""
        if not self._hold:
            return np.clip(np.zeros(self._size), self._bounds.low, self._bounds.high)
        try:
            given = np.ravel(self._hold())
        except Exception as error:  # It is anyone's code.
            raise FaultError(cause_of("hold()", error)) from error
        if (stay := as_numbers(given, self._size, _LARGEST)) is None:
            raise FaultError(f"hold() must return {self._size} finite numbers, not {given}.")
        return stay

    def check_within_bounds(self) -> None:
        """Raise `FaultError` if the robot is so far out of bounds that any action would jump."""
        beyond = np.abs(self._bounds.to_unit(native := self.native_stay())) - 1 > self._nudge
        if beyond.any():
            column = int(beyond.argmax())
            raise FaultError(
                f"hold() puts column {column + 1} of the action at {native[column]:g}, which is"
                f" outside its bounds of {self._bounds.low[column]:g} to"
                f" {self._bounds.high[column]:g}."
            )

    def capped(self, action: Floats) -> Floats:
        """Return the nearest action that moves no column by more than the lab's `max_step`."""
        if np.isinf(self._cap).all():
            return action
        stay, cap = self._bounds.to_unit(self.native_stay()), self._cap_share * self._cap
        return np.asarray(np.clip(np.clip(action, stay - cap, stay + cap), -1, 1))

    def from_keys(self, keys: Floats) -> Floats:
        """Return the action for keys or sticks (A,) in [-1, 1]. An axis at zero stays."""
        stay = self._stay()
        action = stay + keys * self._reach(stay, keys)
        is_switched = self._is_latched & (keys * self._latch_signs(stay) < 0)
        self._latched_to = np.where(is_switched, np.sign(keys), self._latched_to)
        latched_place = np.where(self._latched_to, self._latched_to, stay)
        latched = np.where(self._is_place, latched_place, keys)
        return np.clip(np.where(self._is_latched, latched, action), -1, 1)

    def as_keys(self, situation: Situation) -> Situation:
        """Return the situation for a driver's page, with its actions as the keys that give them."""
        with contextlib.suppress(FaultError):  # The next step reports it.
            stay, wanted = self._stay(), situation.assessment.action
            reach = self._reach(stay, wanted - stay)
            keys = np.where(self._is_latched, wanted, (wanted - stay) / np.where(reach, reach, 1))
            last = situation.last_action
            if (is_switch := self._is_latched & self._is_place).any():
                last = np.where(is_switch, self._latch_signs(stay), stay if last is None else last)
            assessment = replace(situation.assessment, action=np.clip(keys, -1, 1))
            return replace(situation, last_action=last, assessment=assessment)
        return situation

    def _stay(self) -> Floats:
        return np.clip(self._bounds.to_unit(self.native_stay()), -1, 1)

    def _reach(self, stay: Floats, direction: Floats) -> Floats:
        """How far a full press in this direction goes on each axis."""
        return np.where(self._is_place, self._nudge, 1 - np.sign(direction) * stay)

    def _latch_signs(self, stay: Floats) -> Floats:
        return np.where(self._latched_to, self._latched_to, np.where(stay > 0, 1.0, -1.0))

    def _checked_cap(self, max_step: float | Sequence[float]) -> Floats:
        if not self._hold:
            raise ThriftyError("max_step needs hold, since it is measured from where the robot is.")
        each = [max_step] * self._size if np.ndim(max_step) == 0 else np.ravel(max_step)
        if (cap := as_numbers(each, self._size, np.inf)) is None or not (cap > 0).all():
            raise ThriftyError(
                f"max_step must be a number above 0, or {self._size} of them, not {max_step!r}."
            )
        return cap
