"""Turns the times that the robot and the page noted into figures. Both ran on one machine."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.realtime.probe import Seen
from benchmarks.realtime.quality import Received

STAGES = ("page", "to_robot", "tick", "step", "encode", "to_browser", "decode")
GIVEN_UP_S = 1.0  # A press that no picture shows by then counts as this late.


class Press(NamedTuple):
    at_s: float
    key: int  # Its bit.


def late_share(steps_s: Sequence[float], period_s: float) -> float:
    """Return the share of ticks that came over half a period after they were due, or never."""
    late = missed = 0
    due_s = steps_s[0]
    for at_s in steps_s:
        late += at_s - due_s > period_s / 2
        skipped = max(0, int((at_s - due_s) / period_s))
        missed += skipped
        # A robot that has lost a whole tick begins its schedule again.
        due_s = period_s + (at_s if skipped else min(due_s, at_s))
    return (late + missed) / (len(steps_s) + missed)


def delays(presses: Sequence[Press], seen: Seen) -> dict[str, float]:
    """Return the figures for the time from a press until every camera's canvas shows it."""
    shown = [_shown(press, seen) for press in presses]
    each_ms = [
        1000 * (draw[0] - press.at_s if draw else GIVEN_UP_S)
        for press, draw in zip(presses, shown, strict=True)
    ]
    third = max(1, len(each_ms) // 3)
    return {
        "p95_ms": float(np.percentile(each_ms, 95)),
        "median_ms": float(np.median(each_ms)),
        "first_third_ms": float(np.median(each_ms[:third])),
        "last_third_ms": float(np.median(each_ms[-third:])),
        "presses": len(presses),
        "presses_unseen": shown.count(None),
    }


def stages(
    presses: Sequence[Press], seen: Seen, robot: Mapping[str, Any], frames: Mapping[int, Received]
) -> dict[str, float]:
    """Return the mean and the 95th percentile of each stage, over the presses that were seen."""
    taken, sent = ({step: at for at, step in robot[name]} for name in ("show", "send_frame"))
    rows = []
    for press in presses:
        passed = [_first(marks, press) for marks in (seen.acts, robot["_receive"], robot["step"])]
        if (draw := _shown(press, seen)) and all(passed) and (frame := frames.get(draw[1])):
            step = frame.view.step
            later = taken[step], sent[step], frame.at_s, draw[0]
            rows.append(np.diff([press.at_s, *(mark[0] for mark in passed), *later]))
    figures = {}
    for name, column in zip(STAGES, 1000 * np.transpose(rows), strict=False):
        figures[f"{name}_ms"] = float(column.mean())
        figures[f"{name}_p95_ms"] = float(np.percentile(column, 95))
    return figures


def _shown(press: Press, seen: Seen) -> Any:
    draws = [_first(camera, press) for camera in seen.draws.values()]
    return max(draws) if all(draws) else None


def _first(marks: Sequence[Any], press: Press) -> Any:
    """Return the first mark after the press that has its key. A mark is a time first, keys last."""
    for mark in marks[bisect_left(marks, press.at_s, key=lambda mark: mark[0]) :]:
        if mark[0] > press.at_s + GIVEN_UP_S:
            break
        if mark[-1] & press.key:
            return mark
    return None
