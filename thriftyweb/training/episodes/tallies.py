"""Adds episodes up in the database."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from django.db.models import Count, F, QuerySet, Sum
from django.db.models.expressions import Combinable

from thrifty.episode import Kind
from thrifty.metrics import Tally
from thriftyweb.training.models import Episode
from thriftyweb.training.store import TALLY_COLUMNS

# Whether the episodes succeeded, their scripted steps, their count, then `TALLY_COLUMNS`.
_Sums = Sequence[Any]


@dataclass(frozen=True, kw_only=True)
class Group:
    total: Tally = Tally()
    successful: Tally = Tally()
    scripted_steps: int = 0


def live_episodes() -> QuerySet[Episode]:
    """Those in which one of this fleet's robots worked, and could ask for help."""
    return Episode.objects.filter(kind__in=(Kind.ONLINE, Kind.DEPLOYED), robot__isnull=False)


def add_up(episodes: QuerySet[Episode]) -> Tally:
    [tasks] = group_by(episodes, F("task"))
    return Tally.total(group.total for group in tasks.values())


def group_by(episodes: QuerySet[Episode], *keys: Combinable) -> list[dict[Any, Group]]:
    """The episodes grouped by each key in turn, from one pass over them."""
    named = {f"key_{number}": key for number, key in enumerate(keys)}
    sums = {
        "scripted": Sum("scripted_steps"),
        "count": Count("*"),
        **{f"sum_{name}": Sum(name) for name in TALLY_COLUMNS},
    }
    cells = episodes.order_by().values("success", **named).annotate(**sums)
    groupings: list[defaultdict[Any, list[_Sums]]] = [defaultdict(list) for _ in keys]
    for cell in cells.values_list(*named, "success", *sums):
        for grouping, key in zip(groupings, cell, strict=False):
            grouping[key].append(cell[len(keys) :])
    return [{key: _group(rows) for key, rows in grouping.items()} for grouping in groupings]


def _group(rows: list[_Sums]) -> Group:
    return Group(
        total=_tally(rows),
        successful=_tally([row for row in rows if row[0]]),
        scripted_steps=sum(row[1] for row in rows),
    )


def _tally(rows: list[_Sums]) -> Tally:
    totals = [sum(column) for column in zip(*rows, strict=True)][2:]
    return Tally(
        successes=sum(row[2] for row in rows if row[0]),
        **dict(zip(("episodes", *TALLY_COLUMNS), totals, strict=False)),
    )
