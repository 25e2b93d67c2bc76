"""The newest input of a real-time robot's driver, and whether it may still move the robot.

Every time here is the robot's own. An input names the tick whose picture its driver saw, and the
robot remembers when it took that picture, so no two machines' clocks are compared.
"""

import threading
import time
from collections import deque
from typing import NamedTuple
from uuid import UUID

import numpy as np

from robots.protocol import Act, Holding

EXPIRY_S = 0.25  # The robot holds within this time of the last input's arrival.
SLOW_DELAY_S, HOLD_DELAY_S = 0.25, 0.45  # From a picture to the arrival of an input for it.
SLOWEST = 0.25  # The share of its speed that the robot has just before it holds.
HELD_UP_S = 0.2  # An input that took this much longer than the quickest of the last is dropped.
_REMEMBERED_DELAYS = 60
_EXPIRY_MARGIN_S = 0.02  # The tick that holds may come a little late.


class Received(NamedTuple):
    """One input from the driver, with its timing."""

    act: Act
    arrived_at: float
    picture_at: float  # When the picture that it answers was taken.
    speed: float  # Zero if it came too late.

    @property
    def delay_s(self) -> float:
        return self.arrived_at - self.picture_at


class DriverInput:
    """Keeps a driver's newest input. The link's thread calls `receive`, and the loop the rest."""

    def __init__(self, period_s: float) -> None:
        # An action lasts for a period after it is sent. Each input lasts until the next tick.
        self._life_s = max(EXPIRY_S - _EXPIRY_MARGIN_S - period_s, period_s)
        self._pictures_at: deque[float] = deque(maxlen=int(5 / period_s))
        self._delays_s: deque[float] = deque(maxlen=_REMEMBERED_DELAYS)
        self._lock = threading.Lock()
        self.tick = 0
        self.newest: Received | None = None
        self._unused_keys: Received | None = None  # A tap can begin and end between two ticks.

    def note_picture(self, is_first: bool = False) -> None:
        """Record that the robot has just observed. `is_first` starts a new episode."""
        with self._lock:
            if is_first:
                self._pictures_at.clear()
                self.newest = self._unused_keys = None
            self._pictures_at.append(time.monotonic())
            self.tick = 0 if is_first else self.tick + 1

    def receive(self, act: Act) -> None:
        with self._lock:
            now, behind = time.monotonic(), self.tick - act.step
            if behind < 0 or not self._pictures_at:
                return
            picture_at = self._pictures_at[max(-1 - behind, -len(self._pictures_at))]
            if not self.newest or self.newest.act.lease != act.lease:
                self._delays_s.clear()
            self._delays_s.append(delay_s := now - picture_at)
            is_held_up = delay_s > min(self._delays_s) + HELD_UP_S
            speed = np.interp(delay_s, (SLOW_DELAY_S, HOLD_DELAY_S), (1, SLOWEST), right=0)
            self.newest = Received(act, now, picture_at, 0.0 if is_held_up else float(speed))
            if act.input != "none":
                self._unused_keys = self.newest if act.input == "keys" else None

    def current(self, lease: UUID) -> Received | Holding:
        """Return the input that applies now, or why there is none."""
        with self._lock:
            newest, self._unused_keys = self._unused_keys or self.newest, None
        if not newest or newest.act.lease != lease or newest.act.input == "none":
            return "idle"
        if time.monotonic() - newest.arrived_at > self._life_s:
            return "expired"
        return newest if newest.speed else "late"
