"""The dashboard's figures for a task, in total and by robot, policy version and time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
from django.db.models import F, Sum
from django.utils import timezone
from ninja import Field, Schema

from robots.tasks import DEFAULT_TASK
from thrifty.metrics import Tally, ratio
from thriftyweb.dashboard.tallies import Counts, Group
from thriftyweb.fleet.models import Robot
from thriftyweb.training.models import PolicyVersion

Grouping: TypeAlias = Literal["total", "robot", "version", "time"]

MAX_VERSION_GROUPS = 40
MAX_TIME_GROUPS = 36
GROUP_MINUTES = (1, 2, 5, 10, 30, 60, 120, 360, 720, 1440)


class Scope(Schema):
    task: str = DEFAULT_TASK
    robot: str | None = None
    hours: int | None = Field(None, ge=1, le=10**6, description="Count only this many past hours.")

    def episodes(self, of_task: Counts | None = None) -> Counts:
        """Return the episodes in this scope. A caller that has the task's counts may pass them."""
        episodes = (Counts.of(self.task) if of_task is None else of_task).live()
        if self.robot:
            robot_id = Robot.objects.filter(name=self.robot).values_list("pk", flat=True).first()
            episodes = episodes.where(episodes["robot_id"] == (robot_id or 0))
        if self.hours:
            first_minute = timezone.now().timestamp() // 60 - 60 * self.hours
            episodes = episodes.where(episodes["minute"] >= first_minute)
        return episodes


@dataclass(frozen=True, kw_only=True)
class Figures:
    """Figures on the episodes in which robots could ask for help. The manual defines each one."""

    label: str
    episodes: int
    successes: int
    success_rate: float | None  # Of `judged_episodes`.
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
    burden: float | None  # B, in steps per episode.
    successes_per_robot_hour: float | None
    idle_s: float
    idle_share: float | None
    human_minutes: float
    successes_per_human_minute: float | None
    failed_rate: float | None  # Of requests to be shown a start that failed.
    judged_episodes: int  # Those that are neither interrupted nor unmarked.
    interrupted_episodes: int
    unmarked_episodes: int
    requests: int
    responses: int  # The requests that `response_s` is the mean of.
    robot_hours: float
    total_burden: float | None  # In steps. The rows of any grouping add up to the total's.


def statistics(scope: Scope, episodes: Counts) -> dict[Grouping, list[Figures]]:
    """Return the figures of the scope's episodes in every grouping."""
    minute, version = episodes["minute"], episodes["policy_version"]
    minutes = _minutes_in_a_group(int(np.ptp(minute)) + 1 if len(episodes) else 1)
    newest = PolicyVersion.newest(scope.task)
    first = int(version[version > 0].min()) if scope.hours and version.any() else 1
    versions = _Versions(first, newest.version if newest else 0)
    by_robot, by_time, by_version = episodes.group_by(
        episodes["robot_id"], minute // minutes, (version - first) // versions.size
    )
    whole = Group.sum(by_time.values())
    figures = partial(_figures, whole.total)
    names = dict(Robot.objects.values_list("pk", "name"))
    return {
        "total": [figures("All", whole)],
        "robot": [figures(names.get(pk, "A deleted robot"), row) for pk, row in by_robot.items()],
        "time": [
            figures(datetime.fromtimestamp(60 * minutes * key, UTC).isoformat(), group)
            for key, group in by_time.items()
        ],
        "version": [
            figures(versions.label(key), by_version.get(key, Group()), successes, evaluated)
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

    def label(self, key: int) -> str:
        low = self.first + key * self.size
        high = min(low + self.size - 1, self.last)
        return f"v{low}" if low == high else f"v{low}–{high}"

    def evaluations(self, task: str) -> Iterable[tuple[int, int | None, int | None]]:
        policies = PolicyVersion.objects.filter(task=task, version__range=(self.first, self.last))
        groups = policies.values(key=(F("version") - self.first) / self.size).annotate(
            successes=Sum("evaluation_successes"), evaluated=Sum("evaluation_episodes")
        )
        return groups.order_by("key").values_list("key", "successes", "evaluated")


def _waiting_steps(part: Tally, whole: Tally) -> float | None:
    """Return the wait before some episodes' interventions, in steps that could have been driven.

    Every row uses the whole scope's time for a step, and its mean wait for an intervention that
    nobody asked for. The rows then add up, and the total is the paper's C · L.
    """
    if not part.interventions:
        return 0.0
    if whole.mean_response_s is None or not whole.supervisor_steps:
        return None
    wait_s = part.response_s + (part.interventions - part.responses) * whole.mean_response_s
    return ratio(wait_s, whole.driven_s / whole.supervisor_steps)


def _figures(
    whole: Tally,
    label: str,
    group: Group,
    auto_successes: int | None = None,
    auto_episodes: int | None = None,
) -> Figures:
    total, successful = group.total, group.successful
    judged = total.episodes - group.interrupted - group.unmarked
    waiting_steps = _waiting_steps(total, whole)
    total_burden = None if waiting_steps is None else waiting_steps + total.supervisor_steps
    return Figures(
        label=label,
        episodes=total.episodes,
        successes=total.successes,
        success_rate=ratio(total.successes, judged),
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
        latency_steps=None if waiting_steps is None else ratio(waiting_steps, total.interventions),
        intervention_steps=total.intervention_steps,
        burden=None if total_burden is None else ratio(total_burden, total.episodes),
        successes_per_robot_hour=total.successes_per_robot_hour,
        idle_s=total.waiting_s,
        idle_share=total.idle_share,
        human_minutes=total.driven_s / 60,
        successes_per_human_minute=total.successes_per_human_minute,
        judged_episodes=judged,
        interrupted_episodes=group.interrupted,
        unmarked_episodes=group.unmarked,
        requests=total.requests,
        responses=total.responses,
        robot_hours=total.robot_s / 3600,
        total_burden=total_burden,
    )
