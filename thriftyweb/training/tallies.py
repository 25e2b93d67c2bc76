"""Adds episodes up in the database."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from django.db.models import Count, F, QuerySet, Sum
from django.db.models.expressions import Combinable

from thrifty.episode import Kind
from thrifty.metrics import Tally
from thriftyweb.training.models import Episode
from thriftyweb.training.store import TALLY_COLUMNS


@dataclass(kw_only=True)
class Group:
    total: Tally = Tally()
    successful: Tally = Tally()
    scripted_steps: int = 0

    def add(self, other: "Group") -> None:
        self.total = Tally.total([self.total, other.total])
        self.successful = Tally.total([self.successful, other.successful])
        self.scripted_steps += other.scripted_steps


def live_episodes() -> QuerySet[Episode]:
    """Those in which a robot worked, and could ask for help."""
    return Episode.objects.filter(kind__in=(Kind.ONLINE, Kind.DEPLOYED))


def add_up(episodes: QuerySet[Episode]) -> Tally:
    return Tally.total(group.total for group in group_by(episodes, F("task")).values())


def group_by(episodes: QuerySet[Episode], key: Combinable) -> dict[Any, Group]:
    """One query, however many groups there are."""
    sums = {f"sum_{name}": Sum(name) for name in (*TALLY_COLUMNS, "scripted_steps")}
    rows: Any = episodes.order_by().values("success", key=key).annotate(count=Count("*"), **sums)
    groups: defaultdict[Any, Group] = defaultdict(Group)
    for row in rows:
        tally = Tally(
            episodes=row["count"],
            successes=row["count"] * row["success"],
            **{name: row[f"sum_{name}"] for name in TALLY_COLUMNS},
        )
        successful = tally if row["success"] else Tally()
        groups[row["key"]].add(
            Group(total=tally, successful=successful, scripted_steps=row["sum_scripted_steps"])
        )
    return dict(groups)
