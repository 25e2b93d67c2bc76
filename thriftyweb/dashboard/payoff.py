"""Answers "is my time paying off?" with success alone against minutes of driving."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from ninja import Field, Schema

from robots.tasks import DEFAULT_TASK
from robots.tasks.spec import Task
from thrifty.metrics import success_interval
from thriftyweb.dashboard.driving_time import Driving, DrivingTime
from thriftyweb.dashboard.tallies import Counts, add_up
from thriftyweb.dashboard.templatetags.figures import duration
from thriftyweb.training.models import PolicyVersion
from thriftyweb.training.tasks import catalog

Source: TypeAlias = Literal["evaluations", "episodes"]
Answer: TypeAlias = Literal["yes", "no", "nothing_to_gain", "cannot_tell"]

POINT_ATTEMPTS = 10  # Versions that robots ran share a point until it has this many.
FEWEST_ATTEMPTS = 5  # With fewer, the interval of a gain is too narrow to be trusted.
SMALL_GAIN = 0.05
# Each point covers this share of all before it, so a long history keeps its early detail.
POINT_GROWTH = 0.25


class Question(Schema):
    task: str = DEFAULT_TASK
    source: Source | None = Field(None, description="By default, evaluations if there are any.")


@dataclass(frozen=True, kw_only=True)
class Point:
    """One version, or a run of versions that robots had for only a few episodes each."""

    label: str
    first_version: int
    last_version: int
    minutes: float  # That it had learnt from. In a run, the version of the middle attempt counts.
    scripted_minutes: float  # The part of `minutes` that a script drove.
    successes: int
    attempts: int
    success_rate: float
    low: float  # Wilson's 95% interval.
    high: float


@dataclass(frozen=True, kw_only=True)
class Gain:
    """The last point's success rate less the first's, with Newcombe's 95% interval."""

    rate: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class Payoff:
    """Whether more driving has made a task's policy succeed more often with no help."""

    task: str
    source: Source
    answer: Answer
    sentence: str
    gain: Gain | None
    points: list[Point]
    total_minutes: float  # Of all driving that training may use, learnt from yet or not.
    untimed_rate_hz: float | None  # If no robot timed some of it, the steps to a second there.


class _Count(NamedTuple):
    version: int
    successes: int
    attempts: int


def payoff(question: Question, episodes: Counts) -> Payoff:
    """Answer the question from all of its task's episodes."""
    name, task = question.task, catalog.find_task(question.task)
    evaluated = PolicyVersion.objects.filter(task=name, evaluation_episodes__gt=0)
    is_evaluated = (task and task.runs_unwatched) or evaluated.exists()
    if (newest := PolicyVersion.newest(name)) and newest.checkpoint:
        is_evaluated = False  # The worker cannot run a lab's own policy.
    source = question.source or ("evaluations" if is_evaluated else "episodes")
    runs = _evaluations(name) if source == "evaluations" else _episodes(name, episodes.live())
    rate_hz = task.rate_hz if task else Task.rate_hz
    driving = DrivingTime(name, episodes, rate_hz)
    middles = list(map(_middle_version, runs))
    learnt = driving.learnt_by(middles)
    points = [_point(run, learnt[middle]) for run, middle in zip(runs, middles, strict=True)]
    gain = _gain(points)
    answer, sentence = _answer(points, gain)
    return Payoff(
        task=name,
        source=source,
        answer=answer,
        sentence=sentence,
        gain=gain,
        points=points,
        total_minutes=driving.total_minutes,
        untimed_rate_hz=rate_hz if driving.has_untimed else None,
    )


def _evaluations(task: str) -> list[list[_Count]]:
    """Return some of the accepted versions, each alone, and always the first and the newest.

    All versions meet the same starts, so adding them up would claim more than was measured.
    """
    accepted = PolicyVersion.objects.filter(
        task=task, status=PolicyVersion.Status.ACCEPTED, evaluation_episodes__gt=0
    )
    rows = list(accepted.values_list("version", "evaluation_successes", "evaluation_episodes"))
    chosen, index = [], 0
    while index < len(rows) - 1:
        chosen.append(rows[index])
        index += max(1, int(POINT_GROWTH * index))
    return [[_Count._make(row)] for row in (*chosen, *rows[-1:])]


def _episodes(task: str, live: Counts) -> list[list[_Count]]:
    """Return the robots' own attempts, in runs of neighbouring versions."""
    known = set(PolicyVersion.objects.filter(task=task).values_list("version", flat=True))
    attempts = live.where(live.is_attempt())
    [by_version] = add_up({"alone": attempts.is_success_alone()}, attempts["policy_version"])
    runs: list[list[_Count]] = []
    run: list[_Count] = []
    before = within = 0
    for version in filter(known.__contains__, by_version):
        run.append(_Count(version, by_version[version]["alone"], by_version[version]["episodes"]))
        within += run[-1].attempts
        if within >= max(POINT_ATTEMPTS, POINT_GROWTH * before):
            runs.append(run)
            run, before, within = [], before + within, 0
    if len(runs) > 1 and within < POINT_ATTEMPTS:
        runs[-1] += run  # Too few to decide the answer alone.
    elif run:
        runs.append(run)
    return runs


def _middle_version(run: Sequence[_Count]) -> int:
    ahead = sum(count.attempts for count in run) / 2
    return next(count.version for count in run if (ahead := ahead - count.attempts) <= 0)


def _point(run: Sequence[_Count], driving: Driving) -> Point:
    first, last = run[0].version, run[-1].version
    successes, attempts = sum(c.successes for c in run), sum(c.attempts for c in run)
    low, high = success_interval(successes, attempts)
    return Point(
        label=f"v{first}" if first == last else f"v{first}–{last}",
        first_version=first,
        last_version=last,
        minutes=driving.minutes,
        scripted_minutes=driving.scripted_minutes,
        successes=successes,
        attempts=attempts,
        success_rate=successes / attempts,
        low=low,
        high=high,
    )


def _gain(points: Sequence[Point]) -> Gain | None:
    if len(points) < 2 or min(points[0].attempts, points[-1].attempts) < FEWEST_ATTEMPTS:
        return None
    first, last = points[0], points[-1]
    rate = last.success_rate - first.success_rate
    below = math.hypot(last.success_rate - last.low, first.high - first.success_rate)
    above = math.hypot(last.high - last.success_rate, first.success_rate - first.low)
    return Gain(rate=rate, low=rate - below, high=rate + above)


def _answer(points: Sequence[Point], gain: Gain | None) -> tuple[Answer, str]:
    """Compare the last point with the first."""
    if not points:
        return "cannot_tell", "It is too early to tell: no version has a result yet."
    first, last = points[0], points[-1]
    if last.minutes <= first.minutes or math.isclose(last.minutes, first.minutes):
        return "cannot_tell", (
            f"It is too early to tell: success alone is {_counted(last)}, "
            "and there is no earlier result from less driving to compare it with."
        )
    driving = _driving_between(first, last)
    change = f"from {_counted(first)} to {_counted(last)} over {driving}"
    if gain and gain.low > 0:
        return "yes", f"Yes: success alone rose {change}{_levelling_off(points)}."
    if gain and gain.high < 0:
        return "no", f"No: success alone fell {change}."
    if gain and first.success_rate == last.success_rate == 1:
        return "nothing_to_gain", (
            f"These counts leave nothing to gain: success alone was {_counted(first)} "
            f"before {driving}, and is {_counted(last)} now."
        )
    if gain and gain.high < SMALL_GAIN:
        return "no", (
            f"No: success alone went {change}, "
            f"so any gain is under {100 * SMALL_GAIN:.0f} percentage points."
        )
    return "cannot_tell", (
        f"The counts cannot tell yet: success alone went {change}, which could be chance."
    )


def _counted(point: Point) -> str:
    return f"{point.successes:,} of {point.attempts:,}"


def _driving_between(first: Point, last: Point) -> str:
    minutes = last.minutes - first.minutes
    scripted = last.scripted_minutes - first.scripted_minutes
    if scripted <= 0 or math.isclose(last.scripted_minutes, first.scripted_minutes):
        return f"{duration(minutes)} of driving"
    if scripted >= minutes or math.isclose(scripted, minutes):
        return f"{duration(minutes)} of scripted driving"
    return f"{duration(minutes)} of driving ({duration(scripted)} of it scripted)"


def _levelling_off(points: Sequence[Point]) -> str:
    """Return a clause that says so if the later half of the driving, or more, has added nothing."""
    first, last = points[0], points[-1]
    as_good = next(point for point in points if point.success_rate >= last.success_rate)
    since = last.minutes - as_good.minutes
    if since < (last.minutes - first.minutes) / 2:
        return ""
    return f", but {as_good.label} did as well with {duration(since)} less"
