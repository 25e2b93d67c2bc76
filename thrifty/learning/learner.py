"""Runs one round of learning (the paper's Algorithm 1, lines 2 to 5 and 24 to 26)."""

from collections.abc import Sequence

import numpy as np

from thrifty._successes import remember
from thrifty.arrays import Features, Pose
from thrifty.config import Config, EnsembleConfig, OutcomeCriticConfig
from thrifty.episode import Episode, Kind
from thrifty.errors import ThriftyError
from thrifty.learning import _lessons as lessons
from thrifty.learning import data
from thrifty.learning._correction import (
    held_out_successes,
    train_correction,
    usual_gap,
    with_stand_ins,
)
from thrifty.learning.calibration import calibrate, held_out_discrepancies
from thrifty.learning.classifier import train_classifier
from thrifty.learning.ensemble import train_ensemble
from thrifty.learning.outcome_critic import measure_returns, train_outcome_critic
from thrifty.learning.progress import Progress, no_progress
from thrifty.learning.rounds import learn_in_rounds
from thrifty.networks import Encoder
from thrifty.parts import Part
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
    parts: Sequence[Part] = (),
    checkpoint: str = "",
    action_kinds: Sequence[str] = (),
) -> Policy:
    """Train the next policy from `episodes`, oldest first, going on from `previous` if given.

    With a `view`, the observations of the episodes and rollouts are what `View.pack` makes, and
    `features` are not used. A previous policy that saw something else is not gone on from.
    `parts` names the columns of the plain observation, which tells the positions among them.
    With the `checkpoint` of a lab's policy, it is calibrated for that, and learns to correct it.
    The columns whose `action_kinds` are "place" are learnt as moves from where the robot is.
    """
    if previous and previous.view != view:
        previous = None
    rng = np.random.default_rng(seed)
    used_features = None if config.raw_observations or view else features
    tried = [episode for episode in episodes if checkpoint and episode.checkpoint == checkpoint]
    if checkpoint:
        if not config.practice:
            raise ThriftyError("A lab's own policy needs the preset `default`.")
        episodes = with_stand_ins(episodes, config.correction.watched_episodes)
    if rounds := config.rounds:
        return learn_in_rounds(
            episodes, used_features, config, rounds, previous, collect_rollouts, rng, progress, view
        )

    practice, is_first = config.practice, previous is None
    taught_steps = sum(int(episode.supervised.sum()) for episode in episodes)
    if previous and _is_outgrown(previous, taught_steps, config):
        previous = None
    encoder = (
        previous.ensemble.encoder
        if previous
        else _fit(episodes, used_features, config, view, parts, action_kinds)
    )
    settings = _settings_for(encoder, config)
    held_out = held_out_successes(episodes, checkpoint)
    if practice:
        labels = lessons.helpful_labels(episodes, settings, practice)
        rest = [e for e in episodes if not any(e is each for each in held_out)]
        imitated = lessons.with_own_successes(labels, rest, practice)
    else:
        imitated = labels = data.supervisor_labels(episodes, settings)
    start = previous.ensemble.layers if previous else None
    ensemble = train_ensemble(imitated, encoder, settings, rng, start, progress)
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
    if not checkpoint and (count := first if is_first else due):
        episodes = [*episodes, *collect_rollouts(ensemble, count)]
    if isinstance(config.critic, OutcomeCriticConfig):
        start = previous.critic.layers if previous and previous.critic else None
        returns = measure_returns(episodes, pose, config.critic)
        critic = train_outcome_critic(returns, encoder, config.critic, rng, start, progress)

    memory = None
    if practice:
        # Another checkpoint may have gone other ways, and at another pace.
        has_succeeded = any(episode.success for episode in tried)
        alike = [e for e in episodes if not has_succeeded or e.checkpoint in ("", checkpoint)]
        if checkpoint:
            kept = lessons.remembered_for_lab(alike, practice.remembered_steps)
        else:
            kept = [(e, 0) for e in lessons.remembered(alike, practice.remembered_steps)]
        paths = [ensemble.keys(encoder(episode.observations)) for episode, _ in kept]
        memory = remember(paths, [start for _, start in kept])

    visited = data.robot_observations(episodes)[-config.calibration_states :]
    cede_discrepancy = float(errors.mean()) + usual_gap(tried, ensemble)
    return Policy(
        ensemble=ensemble,
        critic=critic,
        classifier=classifier,
        calibration=calibrate(ensemble, critic, visited, cede_discrepancy, memory),
        online_steps=data.online_steps(episodes),
        successes=memory.successes if memory else None,
        fitted_steps=previous.fitted_steps if previous else taught_steps,
        checkpoint=checkpoint,
        correction=train_correction(tried, held_out, ensemble, config.correction, rng, progress),
    )


def _settings_for(encoder: Encoder, config: Config) -> EnsembleConfig:
    return config.relational if encoder.relations and config.relational else config.ensemble


def _is_outgrown(policy: Policy, taught_steps: int, config: Config) -> bool:
    """Return whether to begin again, as the preset has changed or much has been taught since."""
    encoder, members = policy.ensemble.encoder, len(policy.ensemble.layers[0].weight)
    if members != _settings_for(encoder, config).members:
        return True
    growth = config.practice.refit_growth if config.practice else None
    return growth is not None and taught_steps > (1 + growth) * policy.fitted_steps


def _fit(
    episodes: Sequence[Episode],
    features: Features | None,
    config: Config,
    view: View | None,
    parts: Sequence[Part],
    action_kinds: Sequence[str],
) -> Encoder:
    """Relate the positions, unless there are none or a task's own features take their place."""
    labels = data.supervisor_labels(episodes, config.ensemble)
    related = None
    if config.relational and not features:
        good = lessons.good_episodes(episodes)
        related = data.fit_relations([e for e in good if e.supervised.any()] or good, parts, view)
    encoder = related or data.fit_encoder(features, labels.observations, view)
    return data.with_moves(encoder, labels, np.array([kind == "place" for kind in action_kinds]))


def rollouts_due(episodes: Sequence[Episode], config: Config) -> int:
    """Return how many unaided episodes the critic needs before it is next trained."""
    if (owed := config.first_rollouts - sum(e.kind is Kind.ROLLOUT for e in episodes)) > 0:
        return owed
    online_steps = 0
    for episode in reversed(episodes):
        if episode.kind is Kind.ROLLOUT:
            return config.update_rollouts if online_steps >= config.rollout_interval else 0
        if episode.kind is Kind.ONLINE:
            online_steps += len(episode)
    return config.update_rollouts
