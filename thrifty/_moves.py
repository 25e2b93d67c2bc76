"""Turns actions that are places, such as joint targets, into moves from where the robot is.

At 30 steps a second, a target differs from the joint's present angle by a hundredth of its range.
A network that gave the target itself would err by more than the whole move.
"""

from dataclasses import dataclass

import numpy as np

from thrifty.arrays import Bools, Floats, Ints

_LEAST_CORRELATION = 0.9  # An observed number follows an action's column if it reaches this.
_USUAL, _REACH_MARGIN = 0.98, 1.25  # The reach lies this far beyond nearly all moves.
_LEAST_REACH = 1e-3


@dataclass(frozen=True, kw_only=True)
class Moves:
    """Converts between targets and moves from where the robot is.

    Each field is (A,). A column that follows no observed number has a slope of 0 and a reach of 1.
    """

    followers: Ints  # These encoded inputs follow the action's columns.
    slopes: Floats
    offsets: Floats
    reaches: Floats  # A move of 1 goes this far.

    def of(self, states: Floats, actions: Floats) -> Floats:
        """Return the moves (..., N, A) in [-1, 1] that actions make in encoded states (N, F)."""
        return np.asarray(np.clip((actions - self._places(states)) / self.reaches, -1, 1))

    def actions(self, states: Floats, moves: Floats) -> Floats:
        return np.asarray(np.clip(self._places(states) + self.reaches * moves, -1, 1))

    def _places(self, states: Floats) -> Floats:
        return np.asarray(states[:, self.followers] * self.slopes + self.offsets)


def fit_moves(states: Floats, actions: Floats, is_place: Bools, first_number: int) -> Moves | None:
    """Find the number that follows each place, among the inputs from `first_number` on."""
    numbers = states[:, first_number:].astype(np.float64)
    if not numbers.size or not is_place.any():
        return None
    covariances = (numbers - numbers.mean(axis=0)).T @ (actions - actions.mean(axis=0))
    covariances /= len(actions)
    spreads = np.outer(numbers.std(axis=0), actions.std(axis=0))
    correlations = np.where(spreads > 1e-9, covariances, 0) / np.maximum(spreads, 1e-9)
    best, columns = np.abs(correlations).argmax(axis=0), np.arange(actions.shape[1])
    is_followed = is_place & (np.abs(correlations[best, columns]) >= _LEAST_CORRELATION)
    if not is_followed.any():
        return None
    followers = numbers[:, best]
    slopes = is_followed * covariances[best, columns] / np.maximum(followers.var(axis=0), 1e-18)
    offsets = is_followed * (actions - slopes * followers).mean(axis=0)
    usual = np.quantile(np.abs(actions - slopes * followers - offsets), _USUAL, axis=0)
    reaches = np.where(is_followed, np.maximum(_REACH_MARGIN * usual, _LEAST_REACH), 1)
    return Moves(followers=first_number + best, slopes=slopes, offsets=offsets, reaches=reaches)
