"""One round of learning (the paper's Algorithm 1, lines 2 to 5 and 24 to 26)."""

from collections.abc import Sequence

import numpy as np

from thrifty.arrays import Features, Pose
from thrifty.config import Config, OutcomeCriticConfig
from thrifty.episode import Episode, Kind
from thrifty.learning import data
from thrifty.learning.calibration import calibrate, held_out_discrepancies
from thrifty.learning.classifier import train_classifier
from thrifty.learning.ensemble import train_ensemble
from thrifty.learning.outcome_critic import measure_returns, train_outcome_critic
from thrifty.learning.progress import Progress, no_progress
from thrifty.learning.rounds import learn_in_rounds
from thrifty.policy import Policy
from thrifty.view import View


def learn(
    episodes: Sequence[Episode],
    *,
    features: Features | None,
    pose: Pose | None,
    config: Config,
    previous: Policy | None,
    collect_rollouts: data.CollectRollouts,
    seed: int,
    progress: Progress = no_progress,
    view: View | None = None,
) -> Policy:
    """Train the next policy from `episodes`, oldest first, going on from `previous` if given.

    With a `view`, the observations of the episodes and rollouts are what `View.pack` makes, and
    `features` are not used. A previous policy that saw something else is not gone on from.
    """
    if previous and previous.view != view:
        previous = None
    rng = np.random.default_rng(seed)
    used_features = None if config.raw_observations or view else features
    if rounds := config.rounds:
        return learn_in_rounds(
            episodes, used_features, config, rounds, previous, collect_rollouts, rng, progress, view
        )

    labels = data.supervisor_labels(episodes, config.ensemble)
    if previous is None:
        encoder, start = data.fit_encoder(used_features, labels.observations, view), None
    else:
        encoder, start = previous.ensemble.encoder, previous.ensemble.layers
    ensemble = train_ensemble(labels, encoder, config.ensemble, rng, start, progress)
    # A classifier learns from the error on every label. The threshold needs only their mean.
    labels = labels if config.classifier else labels.thinned(config.scored_labels)
    errors = held_out_discrepancies(ensemble, labels)

    critic = classifier = None
    if config.classifier:
        start = previous.classifier.layers if previous and previous.classifier else None
        classifier = train_classifier(
            labels, errors, encoder, config.classifier, rng, start, progress
        )
    due = rollouts_due(episodes, config) if config.critic else 0
    # With no critic, a few are still needed for the first thresholds.
    first = config.first_rollouts if config.critic else config.update_rollouts
    if count := due if previous else first:
        episodes = [*episodes, *collect_rollouts(ensemble, count)]
    if isinstance(config.critic, OutcomeCriticConfig):
        start = previous.critic.layers if previous and previous.critic else None
        returns = measure_returns(episodes, pose, config.critic)
        critic = train_outcome_critic(returns, encoder, config.critic, rng, start, progress)

    visited = data.robot_observations(episodes)[-config.calibration_states :]
    return Policy(
        ensemble=ensemble,
        critic=critic,
        classifier=classifier,
        calibration=calibrate(ensemble, critic, visited, float(errors.mean())),
        online_steps=data.online_steps(episodes),
    )


def rollouts_due(episodes: Sequence[Episode], config: Config) -> int:
    if (owed := config.first_rollouts - sum(e.kind is Kind.ROLLOUT for e in episodes)) > 0:
        return owed
    online_steps = 0
    for episode in reversed(episodes):
        if episode.kind is Kind.ROLLOUT:
            return config.update_rollouts if online_steps >= config.rollout_interval else 0
        if episode.kind is Kind.ONLINE:
            online_steps += len(episode)
    return config.update_rollouts
