"""Tracks how one robot's latest episodes went, to tell what help is likely to be worth."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

from thrifty._compat import Self
from thrifty.config import GateConfig
from thrifty.episode import Episode, Kind, Outcome, Reason

FAILURES = (Outcome.FAILURE, Outcome.TIMEOUT, Outcome.GAVE_UP)

# It is reliable once it has done this share of its latest episodes alone, and at least this many.
_LATEST, _RELIABLE_SHARE, _MIN_SUCCESSES = 10, 0.7, 2
_MAX_DOUBLINGS = 3


class TrackRecord:
    def __init__(self) -> None:
        self._done_alone: deque[bool] = deque(maxlen=_LATEST)
        self._lost_retries = 0  # The supervisor failed in this many in a row.
        self._failures = 0  # These are counted from the last retry.

    @classmethod
    def of(cls, episodes: Iterable[Episode]) -> Self:
        record = cls()
        for episode in episodes:
            was_helped, first_reason = bool(episode.supervised.any()), Reason(episode.reasons[0])
            record.note(episode.kind, episode.outcome, was_helped, first_reason is Reason.FAILED)
        return record

    def note(self, kind: Kind, outcome: Outcome, was_helped: bool, was_retry: bool) -> None:
        has_failed = outcome in FAILURES
        if kind is Kind.DEMONSTRATION or not (has_failed or outcome is Outcome.SUCCESS):
            return
        if was_retry and was_helped:
            self._lost_retries = self._lost_retries + 1 if has_failed else 0
            self._failures = 0
        else:
            self._done_alone.append(not (has_failed or was_helped))
            self._failures += has_failed

    @property
    def is_retry_promising(self) -> bool:
        """Return whether to ask for a demonstration of a failed start.

        Each time the supervisor fails too, the robot waits for twice as many failures.
        """
        return bool(self._failures >= 2 ** min(self._lost_retries, _MAX_DOUBLINGS))

    def gate_config(self, config: GateConfig, kind: Kind) -> GateConfig:
        """Return the gate's settings, with more patience if the robot is training and reliable.

        A reliable robot's doubts are mostly false alarms, so it tries for longer before it asks.
        """
        needed = max(_RELIABLE_SHARE * len(self._done_alone), _MIN_SUCCESSES)
        is_patient = kind is Kind.ONLINE and sum(self._done_alone) >= needed
        return replace(config, patience=config.reliable_patience) if is_patient else config
