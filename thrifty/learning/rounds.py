"""Trains new networks after every round of steps, as the authors did for the paper's tables."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import TypeVar

import numpy as np

from thrifty.arrays import Bools, Features, Floats
from thrifty.config import BellmanCriticConfig, Config, NetworkConfig, RoundsConfig
from thrifty.episode import Episode, Kind
from thrifty.learning import data
from thrifty.learning.bellman_critic import train_bellman_critic
from thrifty.learning.calibration import calibrate, discrepancies
from thrifty.learning.classifier import train_classifier
from thrifty.learning.ensemble import train_ensemble
from thrifty.learning.progress import Progress
from thrifty.networks import Encoder
from thrifty.policy import Policy
from thrifty.view import View
from thrifty.vision import PIXELS

_Network = TypeVar("_Network", bound=NetworkConfig)


def learn_in_rounds(
    episodes: Sequence[Episode],
    features: Features | None,
    config: Config,
    rounds: RoundsConfig,
    previous: Policy | None,
    collect_rollouts: data.CollectRollouts,
    rng: np.random.Generator,
    progress: Progress,
    view: View | None = None,
) -> Policy:
    """Train a new policy if a round has ended. Otherwise, only update the last one's thresholds."""
    steps = data.online_steps(episodes)
    number = steps // rounds.steps
    if previous:
        previous = follow_round(previous, episodes, rounds)
        if number == previous.online_steps // rounds.steps:
            return previous

    def lengthened(network: _Network) -> _Network:
        extra = number * rounds.extra_gradient_steps
        return replace(network, first_steps=network.first_steps + extra)

    labels = data.supervisor_labels(episodes, config.ensemble)
    held_out = _held_out(
        labels, 0 if previous and not rounds.holds_out_for_ever else rounds.held_out_share
    )
    labels = replace(labels, weights=_resampled(~held_out, config.ensemble.members, rng))
    encoder = _unstandardised(data.fit_encoder(features, labels.observations, view))
    ensemble = train_ensemble(labels, encoder, lengthened(config.ensemble), rng, None, progress)
    errors = discrepancies(ensemble, labels)

    critic = classifier = None
    visited = labels.observations
    if config.classifier:
        settings = lengthened(config.classifier)
        classifier = train_classifier(labels, errors, encoder, settings, rng, None, progress)
    if isinstance(config.critic, BellmanCriticConfig):
        count = config.update_rollouts if previous else config.first_rollouts
        rollouts = collect_rollouts(ensemble, count)
        transitions = data.all_transitions([*episodes, *rollouts])
        target = previous.critic.target if previous and previous.critic else None
        critic = train_bellman_critic(transitions, ensemble, config.critic, rng, progress, target)
        visited = data.robot_observations(rollouts) if rollouts else visited

    if previous:
        calibration = previous.calibration  # This serves until the new round has its own states.
    else:
        calibration = calibrate(ensemble, critic, visited, float(errors[~held_out].mean()))
        if held_out.any():
            _, novelty = ensemble.act(encoder(labels.observations[held_out]))
            calibration = replace(calibration, novelty=np.sort(novelty))
    return Policy(
        ensemble=ensemble,
        critic=critic,
        classifier=classifier,
        calibration=calibration,
        online_steps=steps,
    )


def follow_round(policy: Policy, episodes: Sequence[Episode], rounds: RoundsConfig) -> Policy:
    """Return the policy with thresholds from the states that it has reached in this round."""
    online = [episode for episode in episodes if episode.kind is Kind.ONLINE]
    ends = accumulate(map(len, online))
    own = [episode for episode, end in zip(online, ends, strict=True) if end > policy.online_steps]
    if not own or len(visited := data.robot_observations(own)) < rounds.min_states:
        return policy
    calibration = calibrate(policy.ensemble, policy.critic, visited, policy.calibration.discrepancy)
    return replace(policy, calibration=calibration)


def _unstandardised(encoder: Encoder) -> Encoder:
    """Return an encoder that only divides pixels by 255, as the authors' does.

    They had no embeddings, which keep their scale.
    """
    if encoder.view and encoder.view.pretrained:
        return encoder
    scale = np.ones_like(encoder.scale)
    scale.flat[: encoder.images * PIXELS] = 255
    return replace(encoder, mean=0 * encoder.mean, scale=scale)


def _held_out(labels: data.Labels, share: float) -> Bools:
    """Return which labels (N,) to hold out. They are the same demonstrated steps in every round."""
    shown = np.flatnonzero(~labels.is_correction)
    chosen = np.random.default_rng(0).permutation(shown)[: int(share * len(shown))]
    return np.isin(np.arange(len(labels.actions)), chosen)


def _resampled(usable: Bools, members: int, rng: np.random.Generator) -> Floats:
    """Return how often (M, N) each step is drawn with replacement. A lone network has each once."""
    if members == 1:
        return usable[None].astype(np.float64)
    return rng.multinomial(usable.sum(), usable / usable.sum(), members).astype(np.float64)
