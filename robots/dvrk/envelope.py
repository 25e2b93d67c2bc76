"""Turns each requested step into a safe goal. Points are (3,), in the arm's frame, in [m]."""

import math
from typing import Protocol

import numpy as np

from robots.actions import as_numbers
from robots.dvrk.profile import Table
from robots.tasks.cable_routing.workspace import MAX_STEP_M
from thrifty.arrays import Floats
from thrifty.errors import ThriftyError

# `move_cp` is straight in joint space. Over 1 cm at 5 cm deep, that bows by 0.25 mm.
BOW_M = 0.0003
START_SLACK_M = 0.005  # The tool may start this far from where it is allowed, and only gets nearer.
JOG_REACH_M = 0.2
_ANY_STEP_M = 1e3  # Larger numbers could overflow.


class UnsafeError(ThriftyError):
    """The arm may not start from where it is, or may not take the requested step."""


class Envelope(Protocol):
    """The rule for where the tool may go."""

    def check_start(self, position: Floats) -> None:
        """Raise `UnsafeError` if the arm may not be armed at this position."""

    def goal(self, position: Floats, step: object) -> Floats:
        """Return a goal within 1 cm with a safe straight path, or raise `UnsafeError`."""


class TableEnvelope:
    """Keeps the tool in the table's plane and workspace, off the pegs. Steps are (Δx, Δy)."""

    def __init__(self, table: Table, keep_out_m: float) -> None:
        self._workspace = table.workspace(keep_out_m + BOW_M)
        self._axes, self._centre = table.axes(), table.centre()

    def on_table(self, position: Floats) -> Floats:
        """Return a position as x and y on the table, and its height above the plane."""
        return np.asarray(self._axes @ (position - self._centre))

    def along_table(self, motion: Floats) -> Floats:
        """Return the part (2,) of a motion (3,) that lies in the table's plane."""
        return np.asarray(self._axes[:2] @ motion)

    def check_start(self, position: Floats) -> None:
        place = self.on_table(position)
        if not abs(place[2]) <= START_SLACK_M:
            raise UnsafeError(f"The tool is {abs(place[2]) * 1000:.0f} mm off the table's plane.")
        if (trespass := self._workspace.trespass_m(place[:2])) > START_SLACK_M:
            raise UnsafeError(
                f"The tool is {trespass * 1000:.0f} mm outside the workspace or too near a peg."
            )

    def goal(self, position: Floats, step: object) -> Floats:
        self.check_start(position)
        place = self.on_table(position)
        longest = math.sqrt(MAX_STEP_M**2 - place[2] ** 2)  # Returning to the plane takes the rest.
        end = self._workspace.goal(place[:2], _finite(step, 2), longest)
        return np.asarray(self._centre + end @ self._axes[:2])


class JogEnvelope:
    """Allows short steps (3,) near where the arm was first armed, so it can be calibrated."""

    def __init__(self) -> None:
        self._first: Floats | None = None

    def check_start(self, position: Floats) -> None:
        if self._first is None:
            self._first = position

    def goal(self, position: Floats, step: object) -> Floats:
        self.check_start(position)
        wanted = _finite(step, 3)
        goal = position + wanted * MAX_STEP_M / max(math.hypot(*wanted), MAX_STEP_M)
        if self._first is not None and math.dist(goal, self._first) > JOG_REACH_M:
            raise UnsafeError(f"Jogs reach {JOG_REACH_M * 100:.0f} cm from where they began.")
        return goal


def _finite(step: object, size: int) -> Floats:
    numbers = as_numbers(step, size, _ANY_STEP_M)
    if numbers is None:
        raise UnsafeError(f"A step must be {size} finite numbers.")
    return numbers
