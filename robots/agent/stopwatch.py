"""Splits a live robot's time into working alone, waiting for help, and being driven."""

import time
from collections import defaultdict

from robots.protocol import RobotState
from thrifty.episode import Seconds


class Stopwatch:
    """Adds up the time in those three states, and ignores any other, such as a pause."""

    def __init__(self) -> None:
        self._state: RobotState = "no_policy"
        self._since = time.monotonic()
        self._spent: defaultdict[RobotState, float] = defaultdict(float)

    def switch(self, state: RobotState) -> None:
        now = time.monotonic()
        self._spent[self._state] += now - self._since
        self._state, self._since = state, now

    def waited_s(self) -> float:
        """Return how long the robot has waited for help since the last lap."""
        self.switch(self._state)
        return self._spent["waiting"]

    def lap(self) -> Seconds:
        self.switch(self._state)
        spent, self._spent = self._spent, defaultdict(float)
        return Seconds(spent["autonomous"], spent["waiting"], spent["driven"])
