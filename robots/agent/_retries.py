"""Decides when a live robot asks for a demonstration from a start at which it failed."""

import logging
import secrets
from dataclasses import dataclass

import numpy as np

from thrifty._track_record import TrackRecord
from thrifty.algorithms import Algorithm
from thrifty.arrays import Observations
from thrifty.budget import Budget
from thrifty.episode import Kind, Outcome
from thrifty.retry import is_retry_due

logger = logging.getLogger(__name__)


@dataclass(kw_only=True)
class Attempt:
    """The record of one episode. The fields with defaults are filled in as it runs."""

    kind: Kind
    policy_version: int | None
    seed: int
    repeats: "Attempt | None"  # The failed attempt, if this one is its retry.
    first_observation: Observations | None = None
    picture: bytes | None = None  # A JPEG of a real robot's start.
    outcome: Outcome = Outcome.INTERRUPTED
    was_helped: bool = False
    expects_help: bool = True  # As its gate said at the end.


class Retries:
    """Allows one retry for each policy version, since only a later version can learn from it."""

    def __init__(self, is_real: bool) -> None:
        self._is_real = is_real
        self._last: Attempt | None = None
        self._asked_with: set[int | None] = set()
        self._has_warned = False
        self.record = TrackRecord()

    def due(
        self, kind: Kind, version: int | None, algorithm: Algorithm, budget: Budget
    ) -> Attempt | None:
        """Return the failed attempt that an episode of this kind should repeat, if any."""
        last = self._last
        if not last or kind is not Kind.ONLINE or self._asked_with & {last.policy_version, version}:
            return None
        if self._is_real and not last.picture:
            return None  # Nobody could set its scene up again.
        if not (last.expects_help and self.record.is_retry_promising):
            return None
        was_retry = last.repeats is not None
        return last if is_retry_due(algorithm, budget, last.kind, last.outcome, was_retry) else None

    def begin(self, kind: Kind, version: int | None, repeats: Attempt | None) -> Attempt:
        if repeats:
            self._asked_with.add(version)
        seed = repeats.seed if repeats else secrets.randbits(32)
        self._last = Attempt(kind=kind, policy_version=version, seed=seed, repeats=repeats)
        return self._last

    def note_start(self, observation: Observations, picture: bytes | None) -> None:
        assert self._last
        self._last.first_observation, self._last.picture = observation.copy(), picture
        failed = self._last.repeats
        if self._is_real or self._has_warned or not failed or failed.first_observation is None:
            return
        if not np.allclose(observation, failed.first_observation, atol=1e-6):
            self._has_warned = True
            logger.warning(
                "reset() gave another observation for the same seed, so a demonstration may not"
                " begin where the robot failed. Draw the start from `self.np_random`."
            )

    def note_outcome(self, outcome: Outcome) -> None:
        if last := self._last:
            last.outcome = outcome
            self.record.note(last.kind, outcome, last.was_helped, last.repeats is not None)
