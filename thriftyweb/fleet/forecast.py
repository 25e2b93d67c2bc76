"""What a budget would cost in people's time, going by what the robots have done so far."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache

import numpy as np
from django.utils import timezone

from thrifty.algorithms import Algorithm
from thrifty.budget import BudgetMode
from thrifty.metrics import Tally
from thriftyweb.dashboard.tallies import Counts, Group
from thriftyweb.fleet import team
from thriftyweb.fleet.alpha import as_percent
from thriftyweb.fleet.models import OFFLINE, Robot

HISTORY_EPISODES = 200
_FLEET = 0  # Stands for all robots of a task. No robot has this id.


@dataclass(frozen=True, kw_only=True)
class RobotForecast:
    """One robot's needs if each request is answered at once. With no history they are None."""

    robot: str
    requests_per_hour: float | None
    driving_minutes_per_hour: float | None
    sentence: str


@dataclass(frozen=True, kw_only=True)
class Forecast:
    alpha: float
    robots: list[RobotForecast]
    fleet_minutes_per_hour: float  # The other working robots keep their present α.
    supervisors: int  # Connected, and not away.
    is_overloaded: bool
    sentence: str


def forecast(selection: Collection[Robot], alpha: float) -> Forecast:
    """Predict the requests and driving of the selected robots at this α, and of the whole fleet."""
    now, histories = timezone.now(), cache(_histories)
    chosen = [_for_robot(robot, alpha, histories(robot.task)) for robot in selection]
    working = Robot.with_schedules().filter(is_retired=False, is_paused=False)
    others = working.exclude(state=OFFLINE).exclude(pk__in=[robot.pk for robot in selection])
    everyone = [*chosen, *(_for_robot(r, r.alpha_at(now), histories(r.task)) for r in others)]
    minutes = sum(each.driving_minutes_per_hour or 0 for each in everyone)
    supervisors = sum(not mate.is_away for mate in team.connected())
    capacity = 60 * max(supervisors, 1)
    people = f"the {supervisors} supervisors on duty have" if supervisors > 1 else "one person has"
    has_ceiling = any(r.budget_mode_now == BudgetMode.CEILING for r in (*selection, *others))
    need = "could need up to" if has_ceiling else "would need"
    sentence = f"The fleet {need} {_round(minutes)} minutes of driving an hour"
    if minutes > capacity:
        sentence = f"Too much: {sentence.lower()}, and {people} {capacity}. Robots would wait."
    else:
        sentence += f", of the {capacity} that {people}."
    if any(each.driving_minutes_per_hour is None for each in everyone):
        sentence += " That leaves out robots with no history of being driven."
    return Forecast(
        alpha=alpha,
        robots=chosen,
        fleet_minutes_per_hour=minutes,
        supervisors=supervisors,
        is_overloaded=minutes > capacity,
        sentence=sentence,
    )


def hourly_cost(history: Tally, rate: float) -> tuple[float, float]:
    """Return an hour's requests and minutes of driving, at `rate` requests per step in control."""
    alone_step_s = history.alone_s / max(history.robot_steps, 1)
    turn_s = history.driven_s / max(history.interventions, history.responses, 1)
    requests = 3600 * rate / ((1 - rate) * alone_step_s + rate * turn_s)
    return requests, requests * turn_s / 60


def _for_robot(robot: Robot, alpha: float, histories: dict[int, Group]) -> RobotForecast:
    history, source = _history(robot, histories)
    # In the paper's mode each of two scores has a tail of α.
    rate = alpha * (2 - alpha) if robot.budget_mode_now == BudgetMode.PAPER else alpha
    about = "at most" if robot.budget_mode_now == BudgetMode.CEILING else "about"
    requests: float | None = None
    minutes: float | None = None
    if not Algorithm(robot.algorithm).uses_alpha:
        words = f"{Algorithm(robot.algorithm).label} takes no notice of α."
        if history and history.alone_s and history.driven_s:
            requests, minutes = hourly_cost(history, history.interventions / history.control_steps)
    elif alpha == 0:
        requests = minutes = 0.0
        words = "never asks, unless a score is broken."
    elif history and history.alone_s and history.driven_s:
        requests, minutes = hourly_cost(history, rate)
        words = (
            f"{about} {_round(requests)} requests and {_round(minutes)} minutes of driving an "
            f"hour, going by {source}."
        )
    else:
        words = (
            f"{about} one request in {1 / rate:,.0f} steps. "
            "Figures per hour come once it has worked alone and been helped."
        )
    if (scheduled := robot.scheduled_alpha(timezone.now())) is not None:
        words += f" Its schedule overrides this now, with {as_percent(scheduled)}."
    return RobotForecast(
        robot=robot.name,
        requests_per_hour=requests,
        driving_minutes_per_hour=minutes,
        sentence=f"{robot}: {words}",
    )


def _histories(task: str) -> dict[int, Group]:
    """Add up the newest episodes of each robot of the task, and those of all its robots."""
    episodes = Counts.of(task).live()
    by_robot = episodes.where(np.argsort(episodes["robot_id"], kind="stable"))
    ids = by_robot["robot_id"]
    own = by_robot.where(
        np.searchsorted(ids, ids, "right") - np.arange(len(ids)) <= HISTORY_EPISODES
    )
    shared = episodes.where(slice(-HISTORY_EPISODES, None))
    return own.group_by(own["robot_id"])[0] | shared.group_by(np.full(len(shared), _FLEET))[0]


def _history(robot: Robot, histories: dict[int, Group]) -> tuple[Tally | None, str]:
    for key, whose in (robot.pk, "its"), (_FLEET, "the fleet’s"):
        history = histories.get(key, Group()).total
        if history.interventions and history.robot_steps:
            return history, f"{whose} last {history.episodes} episode{'s' * (history.episodes > 1)}"
    return None, ""


def _round(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"
