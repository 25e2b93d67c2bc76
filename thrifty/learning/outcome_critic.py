"""Trains a goal critic on how episodes ended.

One-step targets need hundreds of backups to carry the goal to the start, and their discount makes
every state that is far from the goal look risky. Here only wasted steps are discounted.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from thrifty.arrays import Floats, Observations, Pose
from thrifty.config import OutcomeCriticConfig
from thrifty.episode import Episode, Outcome, Reason
from thrifty.learning.device import tensor
from thrifty.learning.inputs import Inputs
from thrifty.learning.network import Optimiser
from thrifty.learning.progress import Progress, no_progress, reported_steps
from thrifty.networks import Critic, Encoder, Layers

# Asking because of a score is no evidence of failure. These are.
_SURE_FAILURES = (Reason.STUCK, Reason.TAKEOVER)
_CUT_SHORT = (Outcome.INTERRUPTED, Outcome.UNANSWERED, Outcome.UNMARKED)


@dataclass(frozen=True, kw_only=True)
class Returns:
    """Holds steps, with the value that the critic should learn for each."""

    observations: Observations  # (N, O)
    actions: Floats  # (N, A)
    values: Floats  # (N,), in [0, 1].
    weights: Floats  # (N,), adding up to 1.


def measure_returns(
    episodes: Sequence[Episode], pose: Pose | None, config: OutcomeCriticConfig
) -> Returns:
    """Return what each step led to. Episodes that were cut short tell nothing, and are left out."""
    ended = [episode for episode in episodes if episode.outcome not in _CUT_SHORT]
    ended = ended or list(episodes)  # There must be something to train on.
    poses = (pose(e.measurements) if pose else np.zeros((len(e), 1)) for e in ended)
    moves = [np.linalg.norm(np.diff(path, axis=0), axis=1) for path in poses]
    driven = np.concatenate([move[e.supervised[:-1]] for move, e in zip(moves, ended, strict=True)])
    pace = float(np.median(driven)) if driven.any() else 0.0
    values = np.concatenate(
        [
            _values(episode, config.discount ** np.clip(1 - move / pace, 0, 1) if pace else 1.0)
            for episode, move in zip(ended, moves, strict=True)
        ]
    )
    lengths = np.array([len(episode) for episode in ended])
    later_steps = np.repeat(lengths.sum() - lengths.cumsum(), lengths)
    weights = 0.5 ** (later_steps / config.half_life)
    return Returns(
        observations=np.concatenate([episode.observations for episode in ended]),
        actions=np.concatenate([episode.actions for episode in ended]),
        values=values,
        weights=weights / weights.sum(),
    )


def _values(episode: Episode, discounts: Floats | float) -> Floats:
    """Return each step's value (T,), given the discounts (T − 1,) between the steps.

    A rescue makes all that led up to it worth 0.
    """
    carried = discounts * ~np.isin(episode.reasons[1:], _SURE_FAILURES)
    factors: Floats = np.append(carried, episode.success)
    return factors[::-1].cumprod()[::-1]


def train_outcome_critic(
    returns: Returns,
    encoder: Encoder,
    config: OutcomeCriticConfig,
    rng: np.random.Generator,
    start: Layers | None = None,
    progress: Progress = no_progress,
) -> Critic:
    """Fit Q(s, a) to the returns by cross-entropy, which does not stall where Q is near 0 or 1."""
    inputs = Inputs(encoder, returns.observations, returns.actions)
    values = tensor(returns.values).float()[:, None]
    network, steps = inputs.network(start, config, 1, rng)
    optimiser = Optimiser(network, config, steps)
    shape = steps, config.members, config.batch_size
    batches = rng.choice(len(values), shape, p=returns.weights)
    for step in reported_steps(steps, "Training the critic", progress):
        rows = batches[step]
        optimiser.minimise(cross_entropy(network(inputs[rows]), values[rows], reduction="none"))
    return Critic(layers=network.to_layers())
