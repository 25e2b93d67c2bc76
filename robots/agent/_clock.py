"""Tells a robot when its next step is due."""

import time


class Clock:
    """Schedules steps at a fixed period."""

    def __init__(self, period_s: float, slack: float) -> None:
        """A tick that is over `slack` periods late restarts the schedule, with no catching up."""
        self.period_s = period_s
        self._slack_s = slack * period_s
        self._due_at = 0.0

    def left_s(self) -> float:
        return max(0.0, self._due_at - time.monotonic())

    def take_tick(self) -> bool:
        """Return whether a step is due, and if so, begin the wait for the next."""
        now = time.monotonic()
        if now < self._due_at:
            return False
        # Waking takes a moment, which must not add up to a rate below the stated one.
        is_on_time = now - self._due_at < self._slack_s
        self._due_at = self.period_s + (self._due_at if is_on_time else now)
        return True
