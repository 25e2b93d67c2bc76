"""Where the tool may go on the table. The simulator and the gateway both move by this rule.

The table's frame is in [m], with its origin in the middle of the workspace. Seen from the camera,
x is to the right and y away.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from thrifty.arrays import Floats

MAX_STEP_M = 0.01
_ROUNDING_M = 1e-9
_TOUCHING_M = 2e-4  # This near to a circle, the tool slides along it.


@dataclass(frozen=True, kw_only=True)
class Workspace:
    """A rectangle on the table, with a circle around each peg that the tool must stay out of."""

    half_size: Floats  # (2,) Half of the rectangle's width and depth.
    pegs: Floats  # (P, 2)
    keep_out_m: float  # The radius of the circle around each peg.

    def goal(self, start: Floats, step: Floats, longest_m: float = MAX_STEP_M) -> Floats:
        """Return where a finite `step` (2,) from `start` (2,) ends, by a straight, allowed path."""
        length = float(np.hypot(*step))
        wanted = self.clip(start + step * (longest_m / length if length > longest_m else 1.0))
        allowed = (
            goal
            for goal in self._candidates(start, wanted)
            if np.hypot(*(goal - start)) <= longest_m + _ROUNDING_M and self._is_clear(start, goal)
        )
        return next(allowed, start)

    def clip(self, point: Floats) -> Floats:
        return np.clip(point, -self.half_size, self.half_size)

    def trespass_m(self, point: Floats) -> float:
        """Return how far a point lies outside the rectangle, or inside a peg's circle."""
        inside = self.keep_out_m - np.linalg.norm(self.pegs - point, axis=1)
        return float(max(0.0, *(np.abs(point) - self.half_size), *inside))

    def _candidates(self, start: Floats, wanted: Floats) -> Iterator[Floats]:
        yield wanted
        step = wanted - start
        peg = self.pegs[self._gaps(start, wanted).argmin()]
        if distance := np.hypot(*(wanted - peg)):
            yield peg + (wanted - peg) * self.keep_out_m / distance  # The paper's projection.
        # A straight path to that point can cut the circle. Then stop on it, or slide along it.
        outward = start - peg
        height = np.hypot(*outward)
        if height > self.keep_out_m + _TOUCHING_M:
            slope, square = outward @ step, step @ step
            reach = slope**2 - square * (height**2 - self.keep_out_m**2)
            if square and reach >= 0:
                yield start + step * (-slope - np.sqrt(reach)) / square
        elif height:
            yield self.clip(wanted - outward * (outward @ step) / height**2)

    def _is_clear(self, start: Floats, goal: Floats) -> bool:
        """Return whether a path is allowed. It may leave a forbidden area, but go no deeper."""
        radii = np.minimum(self.keep_out_m, np.linalg.norm(self.pegs - start, axis=1))
        is_inside = np.abs(goal) <= np.maximum(self.half_size, np.abs(start))
        # Only a path that starts outside the circle gets the rounding, or it could creep inwards.
        slack = _ROUNDING_M * (radii == self.keep_out_m)
        return bool(is_inside.all() and (self._gaps(start, goal) >= radii - slack).all())

    def _gaps(self, start: Floats, goal: Floats) -> Floats:
        """Return the distance (P,) from each peg to the nearest point of the path."""
        step = goal - start
        along = np.clip((self.pegs - start) @ step / max(step @ step, _ROUNDING_M**2), 0, 1)
        return np.asarray(np.linalg.norm(start + along[:, None] * step - self.pegs, axis=1))
