"""Flags episodes that are still, jerky or of an odd length, so that a reviewer looks at them.

Nothing here knows a task. Each episode is compared with its peers: those of the same task and
kind that were stored around the same time, and that were helped if and only if it was.
"""

from collections import defaultdict
from dataclasses import asdict, dataclass
from enum import StrEnum

import numpy as np
from django.db import transaction
from django.db.models import Q

from thrifty.arrays import Bools, Floats
from thrifty.episode_file import read_layout
from thrifty.errors import BadDataError
from thriftyweb.training import store
from thriftyweb.training.models import Episode

BATCH = 200
PEERS_EACH_WAY = 100  # Stored before and after a batch.
FEWEST_PEERS = 8  # With fewer, nothing is known of what is usual.
MAX_COLUMNS = 256  # Of the observation, so that one episode takes a bounded memory.
STILL_BELOW = 0.05  # A step is still if it moves less than this share of the episode's fast steps.
SLOW_BELOW = 0.1  # An episode is still if its speed is below this share of its peers'.
NEW_COMMAND = 0.05  # A change of an action by this much, in [-1, 1], is meant.
OUTLIER_SCORE = 3.5  # Iglewicz and Hoaglin's limit for the modified z-score.
# An outlier must also differ from its peers' median by this much, as they may all be nearly equal.
ODD_STILL_SHARE, ODD_JERK_FACTOR, ODD_LENGTH_FACTOR = 0.25, 1.5, 1.5
UNMEASURED = Q(motion__isnull=True)


class Flag(StrEnum):
    STILL = "still"
    JERKY = "jerky"
    SHORT = "short"
    LONG = "long"


@dataclass(frozen=True, kw_only=True)
class Motion:
    """How an episode moves. The first three describe the steps that remain after trimming."""

    speed: float  # The mean change of the observation in one step, in its own units.
    still_share: float  # Of the steps.
    jerk: float  # The mean absolute second difference of the actions, which lie in [-1, 1].
    moving_start: int  # The first step on which it moves.
    moving_stop: int  # The step after the last on which it moves.


def is_any_unchecked() -> bool:
    return Episode.objects.filter(UNMEASURED).exists()


def check_new() -> None:
    """Measure and flag a batch of episodes that are new, newly trimmed, or from an old release."""
    rows = list(Episode.objects.filter(UNMEASURED).order_by("-pk")[:BATCH])
    measured, groups = [(row, _stored_motion(row)) for row in rows], defaultdict(list)
    for row in rows:
        groups[row.task, row.kind, row.interventions > 0].append(row.pk)
    if not rows:
        return
    with transaction.atomic():
        for row, motion in measured:
            same_trim = Q(pk=row.pk, trim_start=row.trim_start, trim_stop=row.trim_stop)
            Episode.objects.filter(same_trim).update(motion=motion)
    for group, ids in groups.items():
        _flag(*group, ids)


def measure(observations: Floats, actions: Floats, kept: range) -> Motion:
    """Measure from the observed numbers, or from the actions if the robot has only cameras."""
    signal = observations if observations.size else actions
    speeds = np.linalg.norm(np.diff(signal.astype(float), axis=0), axis=1)
    speeds = np.append(speeds, speeds[-1] if len(speeds) else 0)
    is_moving = speeds > STILL_BELOW * np.quantile(speeds, 0.9)
    # A gripper may move little beside an arm, so a new command also counts at the ends.
    is_commanded = np.abs(np.diff(actions, axis=0, prepend=actions[:1])).max(axis=1) > NEW_COMMAND
    moving, steps = np.flatnonzero(is_moving | is_commanded), slice(kept.start, kept.stop)
    jerks = np.abs(np.diff(actions[steps], n=2, axis=0))
    return Motion(
        speed=float(np.nan_to_num(speeds[steps].mean())),
        still_share=float(1 - is_moving[steps].mean()),
        jerk=float(np.nan_to_num(jerks.mean())) if jerks.size else 0.0,
        moving_start=int(moving[0]) if len(moving) else 0,
        moving_stop=int(moving[-1]) + 1 if len(moving) else len(actions),
    )


def flags_among(motions: list[Motion], lengths: list[int]) -> list[list[Flag]]:
    """Return the flags of each episode in a group of peers."""
    speed, still_share, jerk = np.array([(m.speed, m.still_share, m.jerk) for m in motions]).T
    found = {Flag.STILL: speed == 0}
    if len(motions) >= FEWEST_PEERS:
        found[Flag.STILL] |= speed < SLOW_BELOW * np.median(speed)
        found[Flag.STILL] |= _is_high(still_share, ODD_STILL_SHARE)
        found[Flag.JERKY] = _is_high(jerk, (ODD_JERK_FACTOR - 1) * np.median(jerk))
        found[Flag.SHORT] = _is_high(-np.log(lengths), np.log(ODD_LENGTH_FACTOR))
        found[Flag.LONG] = _is_high(np.log(lengths), np.log(ODD_LENGTH_FACTOR))
    return [[flag for flag in found if found[flag][n]] for n in range(len(motions))]


def _is_high(values: Floats, least_excess: float) -> Bools:
    excess = values - np.median(values)
    deviation = 1.4826 * np.median(np.abs(excess))  # Scaled to a standard deviation.
    return excess > max(OUTLIER_SCORE * float(deviation), least_excess)


def _stored_motion(row: Episode) -> dict[str, float]:
    """Return the episode's `Motion` as it is stored, which is empty if the file is unreadable."""
    try:
        layout = read_layout(read := store.reader_of(row))
        dtype, shape = layout.entries["observations"]
        has_numbers = dtype != "uint8" and shape[1] <= MAX_COLUMNS
        numbers = layout.array(read, "observations") if has_numbers else np.zeros(0)
        with np.errstate(all="ignore"):
            return asdict(measure(numbers, layout.array(read, "actions"), row.kept))
    except (BadDataError, FileNotFoundError):
        return {}


def _flag(task: str, kind: str, is_helped: bool, ids: list[int]) -> None:
    """Flag these episodes, and their peers again, since those now have more to be compared with."""
    helped = Q(interventions__gt=0)
    group = Episode.objects.filter(helped if is_helped else ~helped, task=task, kind=kind)
    group = group.exclude(UNMEASURED).only("steps", "trim_start", "trim_stop", "motion", "flags")
    earlier = group.filter(pk__lt=min(ids)).order_by("-pk")[:PEERS_EACH_WAY]
    later = group.filter(pk__gt=max(ids))[:PEERS_EACH_WAY]
    if not (rows := [row for row in (*earlier, *group.filter(pk__in=ids), *later) if row.motion]):
        return
    found = flags_among([Motion(**row.motion) for row in rows], [row.kept_steps for row in rows])
    for row, flags in zip(rows, map(" ".join, found), strict=True):
        if flags != row.flags:
            Episode.objects.filter(pk=row.pk).update(flags=flags)
