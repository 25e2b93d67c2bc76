"""Compares the checkpoints of a lab's own policy by success alone and by the help they needed."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from thrifty.metrics import REQUEST_NAMES, ratio, success_interval
from thriftyweb.dashboard.statistics import Scope
from thriftyweb.dashboard.tallies import Counts, add_up
from thriftyweb.training.models import PolicyVersion

# Each pair divides a checkpoint's episodes in two. A correction acts where the checkpoint is weak,
# so the first pair flatters the checkpoint, and only the second tells what a correction gains.
Group: TypeAlias = Literal["own", "corrected", "without_correction", "with_correction"]


@dataclass(frozen=True, kw_only=True)
class CheckpointFigures:
    """Figures on one group of a checkpoint's episodes. The manual defines each one."""

    checkpoint: str
    group: Group
    attempts: int
    successes_alone: int
    alone_rate: float | None
    alone_low: float | None  # Wilson's 95% interval.
    alone_high: float | None
    helped: int  # Attempts in which the robot asked, or someone drove.
    helped_rate: float | None
    helped_low: float | None
    helped_high: float | None
    successes: int  # With help or without.
    shown_again: int  # Failed starts that it asked to be shown. They are no attempts.
    supervisor_actions: int  # Those in `shown_again` too.
    supervisor_actions_per_attempt: float | None
    corrected_steps: int


def compare(scope: Scope, episodes: Counts) -> list[CheckpointFigures]:
    """Return `own` for each checkpoint, newest first, and its other groups if it has any."""
    counts: dict[str, defaultdict[Group, Counter[str]]] = {}
    for checkpoint, acted, could_act, sums in _cells(scope.task, episodes):
        groups = counts.setdefault(checkpoint, defaultdict(Counter))
        groups["corrected" if acted else "own"].update(sums)
        groups["with_correction" if acted or could_act else "without_correction"].update(sums)
    every: tuple[Group, ...] = get_args(Group)
    return [
        _figures(checkpoint, group, groups[group])
        for checkpoint, groups in counts.items()
        for group in (every if "with_correction" in groups else every[:1])
    ]


def _cells(task: str, episodes: Counts) -> Iterator[tuple[str, bool, bool, dict[str, int]]]:
    """Yield sums by checkpoint, newest first, and by whether a correction acted or could act."""
    names = episodes.checkpoints
    if not (any(names) and len(episodes)):
        return
    checkpoint, version = episodes["checkpoint"], episodes["policy_version"]
    correcting = PolicyVersion.objects.filter(task=task, has_correction=True, checkpoint__in=names)
    pairs = correcting.values_list("version", "checkpoint")
    corrected = [number * len(names) + names.index(name) for number, name in pairs]
    could_act = np.isin(version * len(names) + checkpoint, corrected)
    is_attempt, is_retry = episodes.is_attempt(), episodes["failed_requests"] > 0
    # A request that nobody answered was a need for help all the same.
    help_counts = (episodes[f"{reason}_requests"] for reason in REQUEST_NAMES)
    columns = {
        "attempts": is_attempt,
        "alone": is_attempt & episodes.is_success_alone(),
        "helped": is_attempt & (sum(help_counts, episodes["supervisor_steps"]) > 0),
        "successes": is_attempt * episodes["success"],
        "shown_again": is_retry,
        "actions": (is_attempt | is_retry) * episodes["supervisor_steps"],
        "corrections": is_attempt * episodes["corrected_steps"],
    }
    keys = 4 * checkpoint + 2 * (episodes["corrected_steps"] > 0) + could_act
    [cells], newest = add_up(columns, keys), np.zeros(len(names), int)
    np.maximum.at(newest, checkpoint, episodes["id"])
    for key in sorted(cells, key=lambda key: -newest[key // 4]):
        if names[key // 4]:
            yield names[key // 4], bool(key & 2), bool(key & 1), cells[key]


def _figures(checkpoint: str, group: Group, counts: Counter[str]) -> CheckpointFigures:
    attempts, alone, helped = counts["attempts"], counts["alone"], counts["helped"]
    alone_low, alone_high = success_interval(alone, attempts) if attempts else (None, None)
    helped_low, helped_high = success_interval(helped, attempts) if attempts else (None, None)
    return CheckpointFigures(
        checkpoint=checkpoint,
        group=group,
        attempts=attempts,
        successes_alone=alone,
        alone_rate=ratio(alone, attempts),
        alone_low=alone_low,
        alone_high=alone_high,
        helped=helped,
        helped_rate=ratio(helped, attempts),
        helped_low=helped_low,
        helped_high=helped_high,
        successes=counts["successes"],
        shown_again=counts["shown_again"],
        supervisor_actions=counts["actions"],
        supervisor_actions_per_attempt=ratio(counts["actions"], attempts),
        corrected_steps=counts["corrections"],
    )
