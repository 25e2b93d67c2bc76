"""Flow control that keeps a real-time robot's video from queueing in the network.

Both the robot-to-server and the server-to-browser links use it. Each sender times its own frames
from sending to acknowledgement, so no two machines' clocks are compared.
"""

import math
from collections import deque
from typing import NamedTuple

SLACK_S = 0.08  # How long a frame may queue, beyond a bare round trip.
LEAST_BYTES = 24_000  # This many bytes may always be in flight, however slow the link.
MOST_FRAMES = 64
GUESSED_ROUND_TRIP_S = 0.2

QUEUE_S = 0.05  # A frame is late if it takes this much longer than a bare round trip.
# A queue counts once it has lasted this long, and for this many frames.
STANDING_S, STANDING_FRAMES = 0.25, 3
# How long the link must be free of queues before a better level is tried.
PATIENCE_S, MOST_PATIENCE_S = 2.0, 32.0
TRIAL_S = 5.0  # A better level that does not last so long has failed.


class Level(NamedTuple):
    """A quality of live pictures. Each level has about half the bytes of the one before."""

    shrink: float  # Divides each side.
    crf: int  # x264's constant rate factor.
    kbit_per_s: float  # The most that all cameras' video may take together.
    jpeg_quality: int
    interval_s: float = 0.0  # The least time between frames.


LEVELS = (
    Level(1, 25, 6000, 80),
    Level(1, 29, 1200, 40),
    Level(1, 33, 600, 15),
    Level(2, 31, 250, 25),
    Level(2, 35, 80, 15, interval_s=0.09),
)
WORST = len(LEVELS) - 1


class _Sent(NamedTuple):
    at_s: float
    size: int
    is_alone: bool  # No other frame was in flight, so it cannot have queued behind one.


class Window:
    """Limits the frames in flight on one socket. They are acknowledged in order."""

    def __init__(self) -> None:
        self._in_flight: deque[_Sent] = deque()
        self._arrived: deque[tuple[float, int]] = deque(maxlen=2 * MOST_FRAMES)  # When, and size.
        self._round_trips_s: deque[float] = deque(maxlen=8)

    def __len__(self) -> int:
        return len(self._in_flight)

    @property
    def round_trip_s(self) -> float:
        """The time that a frame takes when it does not queue."""
        return min(self._round_trips_s, default=GUESSED_ROUND_TRIP_S)

    def overdue_s(self, now_s: float) -> float:
        """Return how much longer than a round trip the oldest frame has been in flight."""
        return now_s - self._in_flight[0].at_s - self.round_trip_s if self._in_flight else 0.0

    def has_room(self, now_s: float) -> bool:
        """Return whether to send another frame: no more may be in flight than arrived lately."""
        if len(self) >= MOST_FRAMES or self.overdue_s(now_s) > SLACK_S:
            return False
        since_s = now_s - self.round_trip_s - SLACK_S
        arrived = sum(size for at_s, size in self._arrived if at_s >= since_s)
        return sum(each.size for each in self._in_flight) <= max(arrived, LEAST_BYTES)

    def note_sent(self, size: int, now_s: float) -> None:
        self._in_flight.append(_Sent(now_s, size, not self._in_flight))

    def acknowledge(self, now_s: float) -> float | None:
        """Return how long the oldest frame took, or None if none was in flight."""
        if not self._in_flight:
            return None
        sent = self._in_flight.popleft()
        self._arrived.append((now_s, sent.size))
        # Ignore a frame that queued behind our own, or the estimated round trip would creep up.
        if sent.is_alone or now_s - sent.at_s < self.round_trip_s:
            self._round_trips_s.append(now_s - sent.at_s)
        return now_s - sent.at_s


class Ladder:
    """Chooses a level of quality from how long frames queue. Level 0 is the best."""

    def __init__(self, level: int = 0) -> None:
        self.level = level
        self._patience_s = PATIENCE_S
        self._lowered_at = self._raised_at = -math.inf
        self._usual_s = 0.0  # A delay that even the worst level could not shorten.
        self._calm_from: float | None = None
        self._queued: list[float] = []  # When each frame of an unbroken run of late ones arrived.

    def note(self, took_s: float, round_trip_s: float, now_s: float) -> None:
        """Take note of a frame that has just been acknowledged."""
        if now_s - took_s < self._lowered_at + round_trip_s + STANDING_S:
            return  # The frame was sent before the last change of level took effect.
        self._usual_s = min(self._usual_s, took_s)
        is_late = took_s - max(round_trip_s, self._usual_s) > QUEUE_S
        self._queued = [*self._queued, now_s] if is_late else []
        if len(self._queued) >= STANDING_FRAMES:
            self._calm_from = None
            if now_s - self._queued[0] >= STANDING_S:
                if self.level == WORST:  # So the queue is not ours, or the route has got longer.
                    self._usual_s = took_s
                self.lower(now_s)
        elif self.level and not is_late:
            self._calm_from = now_s if self._calm_from is None else self._calm_from
            is_climbing = self._raised_at > self._lowered_at
            if now_s - self._calm_from >= (PATIENCE_S if is_climbing else self._patience_s):
                self.level, self._raised_at, self._calm_from = self.level - 1, now_s, None

    def lower(self, now_s: float) -> None:
        if self._raised_at > self._lowered_at:
            has_failed = now_s - self._raised_at < TRIAL_S
            self._patience_s = (
                min(4 * self._patience_s, MOST_PATIENCE_S) if has_failed else PATIENCE_S
            )
        self.level = min(self.level + 1, WORST)
        self._lowered_at, self._calm_from, self._queued = now_s, None, []
