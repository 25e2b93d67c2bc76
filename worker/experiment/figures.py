"""The numbers that an experiment reports about its episodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from thrifty.arrays import Floats
from thrifty.episode import Episode
from thrifty.metrics import Tally, auroc

EARLY_STEPS = 40  # Risk is scored on these alone, so that it is rewarded for warning in time.
CURVE_EPISODES = 20  # Each point of the learning curve averages up to this many.


def totals(episodes: Sequence[Episode]) -> dict[str, Any]:
    tally = Tally.total(map(Tally.of, episodes))
    return {
        "interventions": tally.interventions,
        "supervisor_actions": tally.supervisor_steps,
        "robot_actions": tally.robot_steps,
        "request_rate": tally.request_rate or 0.0,
        **{f"{reason}_requests": count for reason, count in tally.requests_by_reason.items()},
    }


def per_success(episodes: Sequence[Episode]) -> dict[str, dict[str, float]] | None:
    """Return each count's mean and standard deviation over the successful episodes."""
    tallies = [Tally.of(episode) for episode in episodes if episode.success]
    if not tallies:
        return None
    columns = {
        "interventions": [tally.interventions for tally in tallies],
        "supervisor_actions": [tally.supervisor_steps for tally in tallies],
        "robot_actions": [tally.robot_steps for tally in tallies],
    }
    return {
        name: {"mean": float(np.mean(counts)), "sd": float(np.std(counts))}
        for name, counts in columns.items()
    }


def early_warning(trials: Sequence[Episode]) -> dict[str, Any]:
    """Return how well each score's mean over the first steps tells failures from successes."""
    failed = np.array([not trial.success for trial in trials], dtype=bool)
    scores = np.array([trial.scores[:EARLY_STEPS, :2].mean(axis=0) for trial in trials])
    novelty, risk = scores.reshape(-1, 2).T
    return {
        "risk_auroc": auroc(risk[failed], risk[~failed]),
        "novelty_auroc": auroc(novelty[failed], novelty[~failed]),
        "risk_episodes": len(trials),
        "risk_failures": int(failed.sum()),
    }


def learning_curve(online: Sequence[Episode]) -> dict[str, list[float]]:
    """Return the learning curve's columns, with a row for each online episode."""
    successes = np.array([episode.success for episode in online], dtype=float)
    helped = np.array([episode.supervised.sum() for episode in online], dtype=int)
    lengths = np.array([len(episode) for episode in online], dtype=int)
    return {
        "steps": np.cumsum(lengths).tolist(),
        "supervisor_actions": np.cumsum(helped).tolist(),
        "success_rate": _recent(successes).round(4).tolist(),
        "robot_share": (1 - _recent(helped) / _recent(lengths)).round(4).tolist(),
    }


def _recent(values: Floats) -> Floats:
    ends = range(1, len(values) + 1)
    return np.array([values[max(0, end - CURVE_EPISODES) : end].mean() for end in ends])
