"""A study's figures: a row for each participant and condition, and the paper's tables."""

from dataclasses import dataclass
from statistics import fmean, stdev
from typing import Any, TypeAlias

import msgspec
import numpy as np

from robots.study.lockstep import Counts, figures
from thrifty.algorithms import Algorithm
from thriftyweb.studies import survey
from thriftyweb.studies.models import Study, Trial

Row: TypeAlias = dict[str, Any]

FLEET_TABLE = {
    "interventions": "Interventions",
    "human_actions": "Human actions",
    "robot_actions": "Robot actions",
    "pairs": "Pairs found",
    "throughput": "Throughput",
    "mean_idle": "Mean idle time (ticks)",
}
TIME_TABLE = {"human_s": "Human wall time (s)", "total_s": "Total wall time (s)"}


@dataclass(frozen=True)
class Spread:
    mean: float
    deviation: float | None  # Of the sample, so a single participant has none.

    def __str__(self) -> str:
        return f"{self.mean:,.1f}" + ("" if self.deviation is None else f" ± {self.deviation:,.1f}")


def columns(study: Study) -> list[str]:
    return [
        *("participant", "is_complete", "condition", "round", "ticks", *FLEET_TABLE, *TIME_TABLE),
        *survey.columns(study.has_full_tlx),
        *("give_ups", "breaks", "median_delay_ms", "p95_delay_ms"),
    ]


def rows(study: Study) -> list[Row]:
    """Return a row for each finished round. A figure that does not apply is None."""
    trials = Trial.objects.filter(participant__study=study, round__gt=0).exclude(finished_at=None)
    ordered = trials.select_related("participant", "condition").order_by("participant", "round")
    return [dict.fromkeys(columns(study)) | _row(study, each) for each in ordered.defer("inputs")]


def _row(study: Study, trial: Trial) -> Row:
    participant, robots = trial.participant, msgspec.convert(trial.robots, list[Counts])
    row: Row = figures(robots) | delays(trial.delays_ms)
    row |= {
        "participant": participant.code,
        "is_complete": participant.finished_at is not None,
        "condition": trial.condition.algorithm,
        "human_actions": row.pop("supervisor_actions"),
        "give_ups": sum(counts.give_ups for counts in robots),
        **{name: getattr(trial, name) for name in ("round", "ticks", "pairs", "breaks")},
        **{name: round(getattr(trial, name), 2) for name in TIME_TABLE},
    }
    if trial.condition.is_human_gated:
        row |= {"pairs": None, "mean_idle": None}
    if participant.finished_at:
        row |= survey.scores(study.has_full_tlx, participant.answers, trial.round)
    return row


def delays(samples_ms: list[float]) -> Row:
    middle, high = (
        np.percentile(samples_ms, [50, 95]).round(1).tolist() if samples_ms else [None] * 2
    )
    return {"median_delay_ms": middle, "p95_delay_ms": high}


def summary(study: Study, played: list[Row]) -> dict[Algorithm, dict[str, Spread | None]]:
    """Return each figure's mean and deviation by condition, over those who finished."""
    names = [*FLEET_TABLE, *TIME_TABLE, *survey.columns(study.has_full_tlx)]
    return {
        Algorithm(algorithm): {
            name: _spread(
                [r[name] for r in played if r["is_complete"] and r["condition"] == algorithm]
            )
            for name in names
        }
        for algorithm in study.conditions.values_list("algorithm", flat=True)
    }


def _spread(values: list[Any]) -> Spread | None:
    if not values or None in values:
        return None
    return Spread(fmean(values), stdev(values) if len(values) > 1 else None)
