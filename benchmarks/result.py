"""What every benchmark reports, and the clock that times its sides."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from statistics import median
from time import perf_counter

from thrifty.errors import ThriftyError


class UnequalWorkError(ThriftyError):
    """The two sides of a benchmark computed different things, so their times do not compare."""


@dataclass(frozen=True, kw_only=True)
class Shortcut:
    """A second comparison, in which our side saves time by doing less than the other."""

    ours_ms: float
    baseline_ms: float
    left_out: str


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The times that our code and a baseline took for the same work."""

    ours_ms: float
    baseline_ms: float
    shortcut: Shortcut
    details: dict[str, float | int | str] = field(default_factory=dict)

    @property
    def ratio(self) -> float:
        return self.baseline_ms / self.ours_ms

    def figures(self) -> dict[str, float | int | str]:
        """Return the flat object that `thriftyweb bench` prints."""
        return {
            "ratio": self.ratio,
            "ours_ms": self.ours_ms,
            "baseline_ms": self.baseline_ms,
            **self.details,
            "shortcut_ratio": self.shortcut.baseline_ms / self.shortcut.ours_ms,
            "shortcut_ours_ms": self.shortcut.ours_ms,
            "shortcut_baseline_ms": self.shortcut.baseline_ms,
            "shortcut_left_out": self.shortcut.left_out,
        }


class Timings:
    """Collects the durations of blocks of code under their names."""

    def __init__(self) -> None:
        self.samples_ms: dict[str, list[float]] = defaultdict(list)

    @contextmanager
    def measure(self, name: str) -> Iterator[None]:
        start = perf_counter()
        yield
        self.samples_ms[name].append(1e3 * (perf_counter() - start))

    def median_ms(self, name: str) -> float:
        return median(self.samples_ms[name])
