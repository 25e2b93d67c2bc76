"""Remembers episodes that succeeded, and judges by them how well a new episode is going."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from thrifty.arrays import Floats

_NEIGHBOURS = 5
# Both limits lie this far beyond what all but the oddest tenth of successes stay within.
_USUAL, _FAR_MARGIN, _STALL_MARGIN = 0.9, 2.0, 1.5
_MIN_STALL_STEPS = 12
_MIN_FAR = 0.1  # Episodes that are all the same must not make a rounding error look far.
_MIN_HEADWAY = 0.005  # A smaller share of the task does not count as progress.


def risk_at(times_far: float) -> float:
    """Return the risk of a state that is this many times `Successes.far` from the nearest."""
    return times_far / (times_far + 1)


FAR_RISK = risk_at(1)


@dataclass(frozen=True, kw_only=True)
class Successes:
    """Holds states of successful episodes, from which a new state's risk and progress are told."""

    keys: Floats  # (N, K). These are the states, as `Ensemble.keys` gives them.
    progress: Floats  # (N,). This share of its episode had passed at each state.
    far: float  # Few episodes that succeed ever stray this far from the others.

    def locate(self, keys: Floats) -> tuple[Floats, Floats]:
        """Return the risk (N,) of these states, in [0, 1), and how far along the task they are."""
        distance, progress = _nearest(keys, self.keys, self._squares, self.progress)
        return distance / (distance + self.far), progress

    @cached_property
    def _squares(self) -> Floats:
        return np.asarray(np.square(self.keys).sum(axis=1))


class Headway:
    """Counts the steps since an episode last got further than it had been."""

    def __init__(self) -> None:
        self._best = -math.inf
        self.stalled_steps = 0

    def note(self, progress: float) -> int:
        is_further = progress > self._best + _MIN_HEADWAY
        self._best = progress if is_further else self._best
        self.stalled_steps = 0 if is_further else self.stalled_steps + 1
        return self.stalled_steps


class Remembered(NamedTuple):
    successes: Successes
    stall_steps: int  # This many steps with no progress are unusual in an episode that succeeds.
    risks: Floats  # (N,). Each state would have this risk if its own episode were left out.


def remember(paths: Sequence[Floats], starts: Sequence[int] = ()) -> Remembered:
    """Make a memory of these episodes' keys (T, K).

    Each episode is followed through the others, to learn what is usual in one that succeeds.
    With `starts`, each is remembered only from that step on, as the end of an episode of the
    usual length.
    """
    cuts = list(zip(paths, starts or [0] * len(paths), strict=True))
    usual = int(np.median([len(path) for path, start in cuts if not start] or [0]))
    paths = [path[start:] for path, start in cuts]
    lengths = [max(len(path) - start, usual) if start else len(path) for path, start in cuts]
    progress = np.concatenate(
        [np.arange(n - len(path), n) / n for path, n in zip(paths, lengths, strict=True)]
    )
    keys = np.concatenate(paths, dtype=np.float32)
    owners = np.repeat(np.arange(len(paths)), list(map(len, paths)))
    squares = np.square(keys).sum(axis=1)
    distances, stalls = [], []
    for number in range(len(paths)):
        rest = (owners != number) | (len(paths) == 1)
        own = keys[owners == number]
        distance, along = _nearest(own, keys[rest], squares[rest], progress[rest])
        distances.append(distance)
        stalls.append(max(map(Headway().note, along.tolist())))
    if len(paths) == 1:  # It has no other to stray from, so its own spread stands in.
        distances = [np.array([np.linalg.norm(keys.std(axis=0))])]
    far = _FAR_MARGIN * float(np.quantile([each.max() for each in distances], _USUAL))
    far, strays = max(far, _MIN_FAR), np.maximum(np.concatenate(distances), _MIN_FAR / 2)
    stall_steps = round(_STALL_MARGIN * float(np.quantile(stalls, _USUAL)))
    return Remembered(
        Successes(keys=keys, progress=progress.astype(np.float32), far=far),
        max(stall_steps, _MIN_STALL_STEPS),
        strays / (strays + far),
    )


def _nearest(
    queries: Floats, keys: Floats, squares: Floats, progress: Floats
) -> tuple[Floats, Floats]:
    """Return each query's distance from the nearest key, and the progress of the nearest few."""
    gaps = squares - 2 * queries @ keys.T
    count = min(_NEIGHBOURS, len(keys))
    nearest = gaps.argpartition(count - 1, axis=1)[:, :count]
    distance = np.sqrt(np.maximum(gaps.min(axis=1) + np.square(queries).sum(axis=1), 0))
    return distance, progress[nearest].mean(axis=1)
