"""Chooses the steps that the default learner imitates, by how their episodes ended."""

from collections.abc import Sequence

import numpy as np

from thrifty._track_record import FAILURES
from thrifty.arrays import Bools
from thrifty.config import EnsembleConfig, PracticeConfig
from thrifty.episode import Episode, Kind, Reason
from thrifty.learning._rescues import before_correction, rescue_step
from thrifty.learning.data import Labels, labels_of, teaches


def good_episodes(episodes: Sequence[Episode]) -> list[Episode]:
    """Return those that succeeded, as a demonstration is taken to have unless it is known to fail.

    If there are none, those that teach anything must do.
    """
    good = [
        episode
        for episode in episodes
        if episode.success or (episode.kind is Kind.DEMONSTRATION and not _has_failed(episode))
    ]
    return good or list(filter(teaches, episodes))


def remembered(episodes: Sequence[Episode], most_steps: int) -> list[Episode]:
    """Return good episodes within a limit: the newest that were taught, then the robot's own."""
    ranked = sorted(good_episodes(episodes), key=lambda e: bool(e.supervised.any()))[::-1]
    fitting = np.searchsorted(np.cumsum(list(map(len, ranked))), most_steps, side="right")
    kept = ranked[: max(int(fitting), 2)]
    # Even two may be far too long, and then only every few steps are kept.
    stride = -(-sum(map(len, kept)) // most_steps)
    return [episode.only(slice(None, None, stride)) for episode in kept] if stride > 1 else kept


def remembered_for_lab(episodes: Sequence[Episode], most_steps: int) -> list[tuple[Episode, int]]:
    """Return the episodes that a lab's gate remembers, each with the step to remember it from.

    The steps before help or a correction hold the very stall that the gate must notice. If they
    were remembered, each version would wait longer than the last.
    """
    good = good_episodes(episodes)
    if not (whole := [episode for episode in good if not rescue_step(episode)]):
        return [(episode, 0) for episode in remembered(good, most_steps)]
    helped = remembered([e for e in good if rescue_step(e) and e.supervised.any()], most_steps // 2)
    ends = [(episode, rescue_step(episode)) for episode in helped]
    left = most_steps - sum(len(episode) - step for episode, step in ends)
    return [(episode, 0) for episode in remembered(whole, left)] + ends


def helpful_labels(
    episodes: Sequence[Episode], config: EnsembleConfig, practice: PracticeConfig
) -> Labels:
    """Return the supervisors' steps, less most of any help that failed."""
    taught = list(filter(teaches, episodes))
    if all(map(_has_failed, taught)):  # A poor example is still better than none.
        return labels_of([(episode, episode.supervised) for episode in taught], config)
    return labels_of([(e, _helpful_steps(e, practice.failed_help_steps)) for e in taught], config)


def with_own_successes(
    labels: Labels, episodes: Sequence[Episode], practice: PracticeConfig
) -> Labels:
    """Add the robot's own steps from episodes that succeeded, up to their share of the weight."""
    own = [(e, _own_steps(e, practice.before_request_steps)) for e in episodes if e.success]
    count = sum(int(steps.sum()) for _, steps in own)
    if not count or not practice.own_share:
        return labels
    odds = practice.own_share / (1 - practice.own_share)
    weights = np.minimum(odds * labels.weights.sum(axis=1, keepdims=True) / count, 1)
    return Labels(
        observations=np.concatenate([labels.observations, *(e.observations[s] for e, s in own)]),
        actions=np.concatenate([labels.actions, *(e.actions[s] for e, s in own)]),
        is_correction=np.append(labels.is_correction, np.zeros(count, bool)),
        weights=np.hstack([labels.weights, weights.repeat(count, axis=1)]),
    )


def _has_failed(episode: Episode) -> bool:
    return episode.outcome in FAILURES


def _helpful_steps(episode: Episode, most: int) -> Bools:
    """Return the supervised steps (T,), or if the episode failed, the first few of each turn.

    A supervisor's first steps show which way to go, even if the episode was lost by then.
    """
    if not _has_failed(episode):
        return episode.supervised
    steps = np.arange(len(episode))
    is_start = (episode.reasons != Reason.NONE) | ~episode.supervised
    is_early: Bools = steps - np.maximum.accumulate(steps * is_start) < most
    return episode.supervised & is_early


def _own_steps(episode: Episode, before_request: int) -> Bools:
    """Return the robot's steps (T,), without those that led up to help or to a correction."""
    steps = ~(episode.supervised | before_correction(episode))
    for start, _ in episode.intervention_bounds:
        steps[max(start - before_request, 0) : start] = False
    return steps
