"""Measures how well a gate predicts failure, by replaying episodes in which nobody helped."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any, TypeAlias

import numpy as np

from thrifty.episode import Episode, Reason
from thrifty.gates import Gate
from thrifty.policy import Policy
from thrifty.supervisor import Situation

# The step of an episode's first alarm and its reason, or the episode's length and NONE.
Alarm: TypeAlias = tuple[int, Reason]


def alarm_figures(trials: Sequence[Episode], firsts: Sequence[Alarm]) -> dict[str, Any]:
    """Count the first alarm of each episode, beside what chance gives at the same rate."""
    alarms = [(trial, *first) for trial, first in zip(trials, firsts, strict=True)]
    watched_steps = sum(min(step + 1, len(trial)) for trial, step, _ in alarms)
    rate = sum(bool(reason) for _, _, reason in alarms) / max(watched_steps, 1)
    caught = [(trial, step, why) for trial, step, why in alarms if why and not trial.success]
    false = [why for trial, _, why in alarms if why and trial.success]
    failures = [trial for trial in trials if not trial.success]

    def by_chance(episodes: Sequence[Episode]) -> float:
        return sum(1 - (1 - rate) ** len(episode) for episode in episodes)

    def warning_by_chance(steps: int) -> float:
        first_at = (1 - rate) ** np.arange(steps)
        return float(np.average(steps - np.arange(steps), weights=first_at))

    return {
        "failures": len(failures),
        "successes": len(trials) - len(failures),
        "caught": len(caught),
        "caught_as_stuck": sum(why is Reason.STUCK for _, _, why in caught),
        "false_alarms": len(false),
        "false_alarms_as_stuck": false.count(Reason.STUCK),
        "warning_steps": fmean(len(trial) - step for trial, step, _ in caught) if caught else None,
        "random_caught": by_chance(failures),
        "random_false_alarms": by_chance([trial for trial in trials if trial.success]),
        "random_warning_steps": fmean(warning_by_chance(len(each)) for each in failures)
        if caught
        else None,
    }


def first_alarm(trial: Episode, policy: Policy, gate: Gate) -> Alarm:
    for step, observation in enumerate(trial.observations):
        situation = Situation(
            step=step,
            observation=observation,
            last_action=trial.actions[step - 1] if step else None,
            assessment=policy.assess(observation),
            thresholds=gate.thresholds(),
            state=None if trial.states is None else trial.states[step],
        )
        if reason := gate.intervene(situation):
            return step, reason
    return len(trial), Reason.NONE
