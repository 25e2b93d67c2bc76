"""Turns episodes into the paper's datasets: D_h for the policy, D_h with D_r for the critic."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from thrifty._bodies import find_places
from thrifty._moves import fit_moves
from thrifty._relations import relate
from thrifty.arrays import Bools, Features, Floats, Observations
from thrifty.config import EnsembleConfig
from thrifty.episode import Episode, Kind, Outcome, Reason
from thrifty.errors import BadDataError
from thrifty.networks import Encoder, Ensemble
from thrifty.parts import Part
from thrifty.view import View, is_plain_image

# Such a function runs that many unaided episodes, and keeps them for later rounds.
CollectRollouts: TypeAlias = Callable[[Ensemble, int], list[Episode]]

# A feature that barely varies in the demonstrations must not be blown up by standardising.
MIN_FEATURE_SCALE = 1e-2
PIXEL_SCALE = 48.0  # Pixels run from 0 to 255, and are divided by this.
# A camera's embedding, however long, varies as much in all as this many standardised numbers.
_CAMERA_WEIGHT = 8
# Beside the 64 outputs of each camera's convolutions, a number of the usual size is learnt late.
_NUMBER_GAIN = 4
_FITTED_ROWS = 1000  # As floats, more pictures than this might not fit in memory.


@dataclass(frozen=True, kw_only=True)
class Labels:
    """Holds the steps that the policy learns to imitate."""

    observations: Observations  # (N, O)
    actions: Floats  # (N, A)
    is_correction: Bools  # (N,): not from a demonstration.
    weights: Floats  # (M, N): how often each member draws each step; 0 is out of its sample.

    def thinned(self, most: int | None) -> "Labels":
        """Return at most this many of the labels, evenly spread. None keeps them all."""
        rows = spread(len(self.actions), most)
        return Labels(
            observations=self.observations[rows],
            actions=self.actions[rows],
            is_correction=self.is_correction[rows],
            weights=self.weights[:, rows],
        )


@dataclass(frozen=True, kw_only=True)
class Transitions:
    """Holds the steps that the paper's critic learns from, each with what followed it."""

    observations: Observations  # (N, O)
    actions: Floats  # (N, A)
    next_observations: Observations  # (N, O); meaningless where `ends`.
    reaches_goal: Bools  # (N,)
    ends: Bools  # (N,): nothing follows. Not set at the horizon, which only cuts an episode off.


def teaches(episode: Episode) -> bool:
    """Return whether the episode has supervised steps that are worth imitating.

    One that was given up has none, and nor has a demonstration that was marked as a failure.
    """
    is_bad_example = episode.kind is Kind.DEMONSTRATION and episode.outcome is Outcome.FAILURE
    return bool(episode.supervised.any()) and not (
        is_bad_example or episode.outcome is Outcome.GAVE_UP
    )


def supervisor_labels(episodes: Sequence[Episode], config: EnsembleConfig) -> Labels:
    """Return the supervised steps of every episode that teaches something."""
    return labels_of([(e, e.supervised) for e in episodes if teaches(e)], config)


def labels_of(taught: Sequence[tuple[Episode, Bools]], config: EnsembleConfig) -> Labels:
    """Gather the chosen steps (T,) of each episode, which must be a supervisor's."""
    if not taught:
        raise BadDataError("There are no demonstrations to learn from.")
    is_correction = np.concatenate(
        [np.full(steps.sum(), e.kind is not Kind.DEMONSTRATION) for e, steps in taught]
    )
    counts = np.hstack(
        [_bootstrap_counts(e, config.members)[:, steps[e.supervised]] for e, steps in taught]
    )
    # With very few steps, a member may have drawn none.
    counts[~counts.any(axis=1) | (not config.bootstraps)] = 1
    return Labels(
        observations=np.concatenate([e.observations[steps] for e, steps in taught]),
        actions=np.concatenate([e.actions[steps] for e, steps in taught]),
        is_correction=is_correction,
        weights=counts * np.where(is_correction, _correction_weight(is_correction, config), 1.0),
    )


def _bootstrap_counts(episode: Episode, members: int) -> Floats:
    """Return how often each member draws each supervised step, as Poisson(1) counts.

    These approximate resampling with replacement. They are seeded by the episode's content, so each
    member keeps its own sample as the data grows.
    """
    rng = np.random.default_rng(zlib.crc32(episode.observations.tobytes()))
    return rng.poisson(size=(members, int(episode.supervised.sum()))).astype(np.float64)


def _correction_weight(is_correction: Bools, config: EnsembleConfig) -> float:
    corrections = int(is_correction.sum())
    odds = config.intervention_share / (1 - config.intervention_share)
    weight = odds * (len(is_correction) - corrections) / max(corrections, 1)
    return float(np.clip(weight, 1, config.max_intervention_weight))


def all_transitions(episodes: Sequence[Episode]) -> Transitions:
    """Return every step of these episodes whose result is known."""
    parts = zip(*(_episode_transitions(episode) for episode in episodes), strict=True)
    observations, actions, next_observations, reaches_goal, ends = map(np.concatenate, parts)
    return Transitions(
        observations=observations,
        actions=actions,
        next_observations=next_observations,
        reaches_goal=reaches_goal,
        ends=ends,
    )


def _episode_transitions(episode: Episode) -> tuple[Floats, Floats, Floats, Bools, Bools]:
    is_last = np.arange(len(episode)) == len(episode) - 1
    is_final = episode.outcome in (Outcome.SUCCESS, Outcome.FAILURE, Outcome.GAVE_UP)
    final = episode.final_observation
    following = np.concatenate(
        [episode.observations[1:], episode.observations[-1:] if final is None else final[None]]
    )
    known = slice(-1 if final is None and not is_final else None)
    return (
        episode.observations[known],
        episode.actions[known],
        following[known],
        (is_last & episode.success)[known],
        (is_last & is_final)[known],
    )


def robot_observations(episodes: Sequence[Episode]) -> Observations:
    """Return the states (N, O) that the robot reached by itself, including those where it asked.

    Until a real robot has worked, there are only those of the demonstrations.
    """
    visited = [
        episode.observations[~episode.supervised | (episode.reasons != Reason.NONE)]
        for episode in episodes
        if episode.kind is not Kind.DEMONSTRATION
    ]
    return np.concatenate(visited or [episode.observations for episode in episodes])


def online_steps(episodes: Sequence[Episode]) -> int:
    return sum(len(episode) for episode in episodes if episode.kind is Kind.ONLINE)


def spread(count: int, most: int | None) -> slice:
    """Return a slice that takes up to `most` of `count` rows, evenly spread."""
    return slice(None, None, count // most + 1 if most else None)


def fit_encoder(
    features: Features | None, observations: Observations, view: View | None = None
) -> Encoder:
    """Return the encoder that standardises observations like these. A view has no features."""
    if view:
        return _fit_view(view, observations)
    if is_plain_image(observations[0]):
        # Less their mean, images show only what moves. Most pixels never do, so all share a scale.
        mean = observations.mean(axis=0, dtype=np.float32)
        return Encoder(features=None, mean=mean, scale=np.full_like(mean, PIXEL_SCALE))
    values = features(observations) if features else observations
    scale = np.maximum(values.std(axis=0), MIN_FEATURE_SCALE)
    return Encoder(features=features, mean=values.mean(axis=0), scale=scale)


def fit_relations(
    episodes: Sequence[Episode], parts: Sequence[Part], view: View | None = None
) -> Encoder | None:
    """Return an encoder that relates the positions in these good episodes, if they have any."""
    if view.cameras if view else is_plain_image(episodes[0].observations[0]):
        return None
    paths = [episode.observations for episode in episodes]
    places = find_places(view.parts if view else parts, paths, [e.actions for e in episodes])
    if not (relations := places and relate(places, paths)):
        return None
    mean, scale = relations.fit_scale(np.concatenate(paths))
    return Encoder(features=None, mean=mean, scale=scale, view=view, relations=relations)


def with_moves(encoder: Encoder, labels: Labels, is_place: Bools) -> Encoder:
    """Return the encoder with the moves of those columns (A,) of the action that are places."""
    if not is_place.any() or (encoder.sees_images and not encoder.view):
        return encoder
    view, few = encoder.view, labels.thinned(_FITTED_ROWS)
    first_number = len(view.cameras) * view.camera_size if view else 0
    moves = fit_moves(encoder(few.observations), few.actions, is_place, first_number)
    return replace(encoder, moves=moves)


def moves_of(encoder: Encoder, observations: Observations, actions: Floats) -> Floats:
    """Return the actions (N, A) on the networks' scale."""
    if not encoder.moves:
        return actions
    runs = (slice(start, start + _FITTED_ROWS) for start in range(0, len(actions), _FITTED_ROWS))
    return np.concatenate([encoder.as_moves(encoder(observations[r]), actions[r]) for r in runs])


def _fit_view(view: View, observations: Observations) -> Encoder:
    rows = view.unpack(observations[spread(len(observations), _FITTED_ROWS)])
    mean, deviation = rows.mean(axis=0, dtype=np.float64), rows.std(axis=0, dtype=np.float64)
    scale = np.maximum(deviation, MIN_FEATURE_SCALE)
    if view.images:
        scale /= _NUMBER_GAIN
    for camera in range(len(view.cameras)):
        columns = slice(camera * view.camera_size, (camera + 1) * view.camera_size)
        shared = np.linalg.norm(scale[columns]) / _CAMERA_WEIGHT**0.5
        scale[columns] = shared if view.pretrained else PIXEL_SCALE
    return Encoder(
        features=None, mean=mean.astype(np.float32), scale=scale.astype(np.float32), view=view
    )
