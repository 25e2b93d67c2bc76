"""Works out an imported episode's step times and rate, and resamples it to another rate."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thrifty.arrays import Floats
from thrifty.episode import MAX_STEP_S, Episode, Kind, Reason

_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_LONGEST_STEP_S = 1.5  # A clock's unit is the largest in which a usual step is no longer.
_STATED_TOLERANCE = 0.02  # 29.97 and 30 are one rate.
_MEASURED_TOLERANCE = 0.1  # A recorder's loop seldom keeps to its rate.


def seconds_of(stamps: NDArray[Any]) -> Floats | None:
    """Convert timestamps to [s] since the first, or return None if they cannot time the steps.

    A step counter cannot, and neither can seconds since 1970 in single precision.
    """
    if stamps.size != len(stamps) or stamps.dtype.kind == "b" or not np.isfinite(stamps).all():
        return None
    stamps = stamps.ravel().astype(np.float64 if stamps.dtype.kind == "f" else np.int64)
    elapsed: Floats = (stamps - stamps[0]).astype(np.float64)
    if not len(steps := np.diff(elapsed)):
        return elapsed
    usual = float(np.median(steps))
    if steps.min() < 0 or usual <= 0 or (usual == 1 and stamps.dtype.kind == "i"):
        return None
    unit = next((unit for unit in _UNITS_S if usual * unit <= _LONGEST_STEP_S), None)
    return elapsed * unit if unit and elapsed[-1] * unit < MAX_STEP_S else None


def rate_of(usual_steps_s: list[float]) -> float:
    """Return the rate that measured steps show, as a whole number if it is near one."""
    rate_hz = 1 / float(np.median(usual_steps_s))
    is_whole = math.isclose(rate_hz, round(rate_hz), rel_tol=_STATED_TOLERANCE)
    return float(round(rate_hz) if is_whole else f"{rate_hz:.3g}")


def is_same_rate(first_hz: float, second_hz: float, is_measured: bool) -> bool:
    tolerance = _MEASURED_TOLERANCE if is_measured else _STATED_TOLERANCE
    return math.isclose(first_hz, second_hz, rel_tol=tolerance)


def resampled_steps(steps: int, from_hz: float, to_hz: float) -> int:
    return math.ceil(steps * to_hz / from_hz - 1e-9)


def resampled(episode: Episode, from_hz: float, to_hz: float) -> Episode:
    """Resample by repeating or skipping whole steps. No value is interpolated."""
    ticks = np.arange(resampled_steps(len(episode), from_hz, to_hz))
    episode = episode.only(np.floor(ticks * from_hz / to_hz + 1e-9).astype(np.int64))
    takes_over = np.diff(episode.supervised.astype(int), prepend=0) == 1
    is_helped = episode.kind is not Kind.DEMONSTRATION
    reasons = np.where(takes_over & is_helped, Reason.TAKEOVER, Reason.NONE).astype(np.int8)
    return replace(episode, times=ticks / to_hz, reasons=reasons)
