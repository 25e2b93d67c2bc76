"""Measures how well a trained policy fits its data."""

from collections.abc import Sequence

import numpy as np

from thrifty.arrays import Pose
from thrifty.config import Config, OutcomeCriticConfig
from thrifty.episode import Episode
from thrifty.learning import data
from thrifty.learning.outcome_critic import measure_returns
from thrifty.networks import discrepancy
from thrifty.policy import Policy

MAX_ROWS = 5000  # This many rows are measured, evenly spread over the data.


def measure_losses(
    policy: Policy, episodes: Sequence[Episode], pose: Pose | None, config: Config
) -> dict[str, float]:
    """Return the mean squared errors of the policy's actions and of the critic's values."""
    ensemble, critic = policy.ensemble, policy.critic
    labels = data.supervisor_labels(episodes, config.ensemble)
    most = config.scored_labels or MAX_ROWS
    rows = data.spread(len(labels.actions), most)
    actions, _ = ensemble.act(ensemble.encoder(labels.observations[rows]))
    losses = {
        "policy": float(discrepancy(actions, labels.actions[rows]).mean()),
        "policy_held_out": policy.calibration.discrepancy,
    }
    if not critic or not config.critic:
        return losses
    if isinstance(config.critic, OutcomeCriticConfig):
        returns = measure_returns(episodes, pose, config.critic)
        rows = data.spread(len(returns.actions), most)
        observations, actions = returns.observations[rows], returns.actions[rows]
        wanted = returns.values[rows]
    else:
        steps = data.all_transitions(episodes)
        rows = data.spread(len(steps.actions), most)
        observations, actions = steps.observations[rows], steps.actions[rows]
        following = ensemble.encoder(steps.next_observations[rows])
        next_q = 1 - critic.risk(following, ensemble.act(following)[0])
        wanted = steps.reaches_goal[rows] + config.critic.discount * ~steps.ends[rows] * next_q
    q = 1 - critic.risk(ensemble.encoder(observations), actions)
    return losses | {"critic": float(np.square(q - wanted).mean())}
