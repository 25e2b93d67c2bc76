"""Compares the checkpoints of a lab's own policy by success alone and by the help they needed."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

from django.db.models import Count, Exists, Max, OuterRef, Q, Sum

from thrifty.episode import Outcome
from thrifty.metrics import REQUEST_NAMES, ratio, success_interval
from thriftyweb.dashboard.statistics import Scope
from thriftyweb.training.models import PolicyVersion

# Each pair divides a checkpoint's episodes in two. A correction acts where the checkpoint is weak,
# so the first pair flatters the checkpoint, and only the second tells what a correction gains.
Group: TypeAlias = Literal["own", "corrected", "without_correction", "with_correction"]


@dataclass(frozen=True, kw_only=True)
class CheckpointFigures:
    """Of one group of a checkpoint's episodes. docs/dashboard.md defines each."""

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


def compare(scope: Scope) -> list[CheckpointFigures]:
    """Return `own` for each checkpoint, newest first, and its other groups if it has any."""
    counts: dict[str, defaultdict[Group, Counter[str]]] = {}
    for cell in _cells(scope):
        groups = counts.setdefault(cell.pop("checkpoint"), defaultdict(Counter))
        acted, could_act = cell.pop("acted"), cell.pop("could_act")
        groups["corrected" if acted else "own"].update(cell)
        groups["with_correction" if acted or could_act else "without_correction"].update(cell)
    every: tuple[Group, ...] = get_args(Group)
    return [
        _figures(checkpoint, group, groups[group])
        for checkpoint, groups in counts.items()
        for group in (every if "with_correction" in groups else every[:1])
    ]


def _cells(scope: Scope) -> list[dict[str, Any]]:
    correcting = PolicyVersion.objects.filter(
        task=scope.task,
        version=OuterRef("policy_version"),
        checkpoint=OuterRef("checkpoint"),
        has_correction=True,
    )
    is_retry = Q(failed_requests__gt=0)
    is_attempt = ~is_retry & ~Q(outcome__in=(Outcome.UNMARKED, Outcome.INTERRUPTED))
    # A request that nobody answered was a need for help all the same.
    has_asked = ~Q(**{f"{reason}_requests": 0 for reason in REQUEST_NAMES})
    episodes = scope.episodes().exclude(checkpoint="").order_by()
    cells = episodes.values(
        "checkpoint", acted=Q(corrected_steps__gt=0), could_act=Exists(correcting)
    ).annotate(
        newest=Max("pk"),
        attempts=Count("pk", filter=is_attempt),
        alone=Count("pk", filter=is_attempt & Q(success=True, supervisor_steps=0)),
        helped=Count("pk", filter=is_attempt & (has_asked | Q(supervisor_steps__gt=0))),
        successes=Count("pk", filter=is_attempt & Q(success=True)),
        shown_again=Count("pk", filter=is_retry),
        actions=Sum("supervisor_steps", filter=is_attempt | is_retry, default=0),
        corrections=Sum("corrected_steps", filter=is_attempt, default=0),
    )
    return [dict(cell) for cell in cells.order_by("-newest")]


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
