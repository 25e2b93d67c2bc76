"""Decides what an overloaded web process gives up, so that driving and Stop stay quick.

The signal is the event loop's lag: how late a timer fires. Every action, frame and Stop waits that
long at each hop. The level rises by one after `OVERLOADED_SECONDS` overloaded seconds in a row, and
falls by one after `CALM_SECONDS` calm ones.
"""

import asyncio
import logging
import time
from statistics import median
from typing import NamedTuple

logger = logging.getLogger(__name__)

SAMPLE_S = 0.05
OVERLOADED_LAG_S, CALM_LAG_S = 0.020, 0.008  # The median over one second.
# The share of a core that this process uses. Under the first, the lag is other programs' doing,
# and shedding would not help. Over the second, there is no room for what has been shed.
OVERLOADED_CORES, CALM_CORES = 0.3, 0.7
OVERLOADED_SECONDS, CALM_SECONDS = 2, 10


class Level(NamedTuple):
    summary: str  # For the log and for pages.
    thumbnail_interval_s: float = 0  # The least time between two of one robot's thumbnails.
    status_interval_s: float = 0  # The least time between two writes of simulated robots' states.
    admits_robots: bool = True


LEVELS = (
    Level(""),
    Level("Thumbnails are renewed once a second.", 1),
    Level("Thumbnails and robots' states are renewed less often.", 10, 1),
    Level("It refuses new robots, and renews thumbnails and states less often.", 10, 1, False),
)

measured: list["Shedding"] = []  # A web process has one, which /metrics reaches through this.


class Shedding:
    def __init__(self) -> None:
        self.number = 0  # The index of the present level.
        self.lag_s = 0.0
        self.refusals = self.shed_statuses = self.seconds = 0  # Since the process started.
        self._overloaded_seconds = self._calm_seconds = 0

    @property
    def level(self) -> Level:
        return LEVELS[self.number]

    @property
    def trouble(self) -> str | None:
        """Return the sentence that pages show while anything is shed."""
        return f"The server is overloaded. {self.level.summary}" if self.number else None

    async def keep_measuring(self) -> None:
        measured[:] = [self]
        while True:
            lags_s, started, used_s = [], time.monotonic(), time.process_time()
            while (before := time.monotonic()) < started + 1:
                await asyncio.sleep(SAMPLE_S)
                lags_s.append(max(0.0, time.monotonic() - before - SAMPLE_S))
            self.note_second(median(lags_s), (time.process_time() - used_s) / (before - started))

    def note_second(self, lag_s: float, cores: float) -> None:
        """Change the level if this second's lag and use of the processor call for it."""
        self.lag_s, earlier = lag_s, self.number
        self.seconds += bool(earlier)
        is_calm = cores < OVERLOADED_CORES or (lag_s < CALM_LAG_S and cores < CALM_CORES)
        self._calm_seconds = self._calm_seconds + 1 if is_calm else 0
        is_overloaded = lag_s > OVERLOADED_LAG_S and not is_calm
        self._overloaded_seconds = self._overloaded_seconds + 1 if is_overloaded else 0
        if self._overloaded_seconds >= OVERLOADED_SECONDS:
            self.number, self._overloaded_seconds = min(earlier + 1, len(LEVELS) - 1), 0
        elif self._calm_seconds >= CALM_SECONDS:
            self.number, self._calm_seconds = max(earlier - 1, 0), 0
        if self.number != earlier:
            news = self.trouble or "The server is no longer overloaded."
            logger.warning("%s (The event loop lags by %.0f ms.)", news, 1e3 * lag_s)
