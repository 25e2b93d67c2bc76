"""One round of learning (the paper's Algorithm 1, lines 2 to 5 and 24 to 26)."""

from collections.abc import Callable, Sequence

import numpy as np

from thrifty.arrays import Features, Floats
from thrifty.config import Config
from thrifty.episode import Episode, Kind
from thrifty.gates import discrepancy
from thrifty.learning import data
from thrifty.learning.critic import train_critic
from thrifty.learning.ensemble import train_ensemble
from thrifty.learning.progress import Progress, no_progress
from thrifty.networks import Critic, Ensemble
from thrifty.policy import Policy
from thrifty.thresholds import Calibration


def learn(
    episodes: Sequence[Episode],
    *,
    features: Features,
    config: Config,
    previous: Policy | None,
    collect_rollouts: Callable[[Ensemble, int], list[Episode]],
    seed: int,
    progress: Progress = no_progress,
) -> Policy:
    """Train the next policy from `episodes`, oldest first, going on from `previous` if given.

    `collect_rollouts` runs that many unaided episodes. The caller keeps them for later rounds.
    """
    rng = np.random.default_rng(seed)
    labels = data.supervisor_labels(episodes, config.ensemble)
    if previous is None:
        encoder = data.fit_encoder(features, labels.observations)
        ensemble_start = critic_start = None
    else:
        encoder = previous.ensemble.encoder
        ensemble_start, critic_start = previous.ensemble.layers, previous.critic.layers
    ensemble = train_ensemble(labels, encoder, config.ensemble, rng, ensemble_start, progress)

    if count := config.first_rollouts if previous is None else rollouts_due(episodes, config):
        episodes = [*episodes, *collect_rollouts(ensemble, count)]
    transitions = data.all_transitions(episodes)
    critic = train_critic(transitions, ensemble, config.critic, rng, critic_start, progress)

    visited = data.robot_observations(episodes, config.calibration_states)
    calibration = calibrate(ensemble, critic, visited, labels)
    return Policy(ensemble=ensemble, critic=critic, calibration=calibration)


def rollouts_due(episodes: Sequence[Episode], config: Config) -> int:
    online_steps = 0
    for episode in reversed(episodes):
        if episode.kind is Kind.ROLLOUT:
            return config.update_rollouts if online_steps >= config.rollout_interval else 0
        if episode.kind is Kind.ONLINE:
            online_steps += len(episode)
    return config.update_rollouts


def calibrate(
    ensemble: Ensemble, critic: Critic, visited: Floats, labels: data.Labels
) -> Calibration:
    """Score the robot's states (N, O) and the supervisor's again, with the new networks."""
    states = ensemble.encoder(visited)
    actions, novelty = ensemble.act(states)
    return Calibration(
        novelty=np.sort(novelty),
        risk=np.sort(critic.risk(states, actions)),
        discrepancy=held_out_discrepancy(ensemble, labels),
    )


def held_out_discrepancy(ensemble: Ensemble, labels: data.Labels) -> float:
    """The mean discrepancy on the supervisor's states, from the members that never saw each.

    Cede is judged on new states. Training error falls towards zero, and with it control would
    never return.
    """
    actions = ensemble.member_actions(ensemble.encoder(labels.observations))
    unseen = labels.weights == 0
    if not unseen.any():
        unseen = ~unseen
    rows = unseen.any(axis=0)
    shares = unseen[:, rows] / unseen[:, rows].sum(axis=0)
    held_out_actions = (shares[..., None] * actions[:, rows]).sum(axis=0)
    return float(discrepancy(held_out_actions, labels.actions[rows]).mean())
