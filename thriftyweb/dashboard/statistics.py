"""The dashboard's figures. Each grouping is a fixed number of queries, whatever is stored."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal, TypeAlias

from django.db.models import F, Max, Min, QuerySet, Sum
from django.db.models.expressions import Combinable
from django.utils import timezone
from ninja import Field, Schema

from robots.tasks import DEFAULT_TASK
from thrifty.metrics import ratio
from thriftyweb.fleet.models import Robot
from thriftyweb.training.episodes.tallies import Group, group_by, live_episodes
from thriftyweb.training.models import Episode, PolicyVersion

Grouping: TypeAlias = Literal["total", "robot", "version", "time"]

MAX_VERSION_GROUPS = 40
MAX_TIME_GROUPS = 36
GROUP_MINUTES = (1, 2, 5, 10, 30, 60, 120, 360, 720, 1440)


class Scope(Schema):
    task: str = DEFAULT_TASK
    robot: str | None = None
    hours: int | None = Field(None, ge=1, le=10**6, description="Only the last so many.")

    def episodes(self) -> QuerySet[Episode]:
        episodes = live_episodes().filter(task=self.task)
        if self.robot:
            episodes = episodes.filter(robot__name=self.robot)
        if self.hours:
            episodes = episodes.filter(
                minute__gte=timezone.now().timestamp() // 60 - 60 * self.hours
            )
        return episodes


@dataclass(frozen=True, kw_only=True)
class Figures:
    """Of the episodes in which robots worked and could ask. docs/dashboard.md defines each."""

    label: str
    episodes: int
    successes: int
    success_rate: float | None
    auto_successes: int | None  # In the worker's evaluations; only when grouped by version.
    auto_episodes: int | None
    auto_success_rate: float | None
    alpha: float | None
    request_rate: float | None
    novel_rate: float | None
    risky_rate: float | None
    stuck_rate: float | None
    unsafe_rate: float | None
    broken_rate: float | None
    control_steps: int
    interventions: int
    supervisor_actions: int
    scripted_actions: int
    robot_actions: int
    interventions_per_success: float | None  # Means over the successful episodes.
    supervisor_actions_per_success: float | None
    robot_actions_per_success: float | None
    interventions_per_episode: float | None  # C
    response_s: float | None
    latency_steps: float | None  # L
    intervention_steps: float | None  # I
    burden: float | None
    successes_per_robot_hour: float | None
    idle_s: float
    idle_share: float | None
    human_minutes: float
    successes_per_human_minute: float | None
    failed_rate: float | None  # Of requests to be shown a start that failed.


def statistics(scope: Scope) -> dict[Grouping, list[Figures]]:
    episodes = scope.episodes()
    span = episodes.aggregate(
        first_minute=Min("minute", default=0),
        last_minute=Max("minute", default=0),
        first_version=Min("policy_version", default=1),
    )
    minutes = _minutes_in_a_group(span["last_minute"] - span["first_minute"] + 1)
    newest = PolicyVersion.newest(scope.task)
    versions = _Versions(
        span["first_version"] if scope.hours else 1, newest.version if newest else 0
    )
    by_task, by_robot, by_time, by_version = group_by(
        episodes, F("task"), F("robot_id"), F("minute") / minutes, versions.key("policy_version")
    )
    robots = Robot.objects.filter(task=scope.task).values_list("pk", "name")
    return {
        "total": [_figures("All", by_task.get(scope.task, Group()))],
        "robot": [_figures(name, by_robot[pk]) for pk, name in robots if pk in by_robot],
        "time": [
            _figures(datetime.fromtimestamp(60 * minutes * key, UTC).isoformat(), by_time[key])
            for key in sorted(by_time)
        ],
        "version": [
            _figures(versions.label(key), by_version.get(key, Group()), successes, evaluated)
            for key, successes, evaluated in versions.evaluations(scope.task)
        ],
    }


def _minutes_in_a_group(minutes: int) -> int:
    least = minutes / MAX_TIME_GROUPS
    return next((size for size in GROUP_MINUTES if size >= least), 1440 * math.ceil(least / 1440))


@dataclass(frozen=True)
class _Versions:
    """Neighbouring versions share a group once there are too many to plot."""

    first: int
    last: int

    @property
    def size(self) -> int:
        return max(1, math.ceil((self.last - self.first + 1) / MAX_VERSION_GROUPS))

    def key(self, column: str) -> Combinable:
        return (F(column) - self.first) / self.size

    def label(self, key: int) -> str:
        low = self.first + key * self.size
        high = min(low + self.size - 1, self.last)
        return f"v{low}" if low == high else f"v{low}–{high}"

    def evaluations(self, task: str) -> Iterable[tuple[int, int | None, int | None]]:
        policies = PolicyVersion.objects.filter(task=task, version__range=(self.first, self.last))
        groups = policies.values(key=self.key("version")).annotate(
            successes=Sum("evaluation_successes"), evaluated=Sum("evaluation_episodes")
        )
        return groups.order_by("key").values_list("key", "successes", "evaluated")


def _figures(
    label: str, group: Group, auto_successes: int | None = None, auto_episodes: int | None = None
) -> Figures:
    total, successful = group.total, group.successful
    return Figures(
        label=label,
        episodes=total.episodes,
        successes=total.successes,
        success_rate=total.success_rate,
        auto_successes=auto_successes,
        auto_episodes=auto_episodes,
        auto_success_rate=ratio(auto_successes or 0, auto_episodes or 0),
        alpha=total.mean_alpha,
        request_rate=total.request_rate,
        novel_rate=ratio(total.novel_requests, total.control_steps),
        risky_rate=ratio(total.risky_requests, total.control_steps),
        stuck_rate=ratio(total.stuck_requests, total.control_steps),
        unsafe_rate=ratio(total.unsafe_requests, total.control_steps),
        broken_rate=ratio(total.broken_requests, total.control_steps),
        failed_rate=ratio(total.failed_requests, total.control_steps),
        control_steps=total.control_steps,
        interventions=total.interventions,
        supervisor_actions=total.supervisor_steps,
        scripted_actions=group.scripted_steps,
        robot_actions=total.robot_steps,
        interventions_per_success=ratio(successful.interventions, successful.episodes),
        supervisor_actions_per_success=ratio(successful.supervisor_steps, successful.episodes),
        robot_actions_per_success=ratio(successful.robot_steps, successful.episodes),
        interventions_per_episode=ratio(total.interventions, total.episodes),
        response_s=total.mean_response_s,
        latency_steps=total.latency_steps,
        intervention_steps=total.intervention_steps,
        burden=total.burden,
        successes_per_robot_hour=total.successes_per_robot_hour,
        idle_s=total.waiting_s,
        idle_share=total.idle_share,
        human_minutes=total.driven_s / 60,
        successes_per_human_minute=total.successes_per_human_minute,
    )
