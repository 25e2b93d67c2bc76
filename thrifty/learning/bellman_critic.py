"""Trains the paper's goal critic by temporal differences, under the robot's own policy."""

import numpy as np

from thrifty.arrays import Bools, Ints
from thrifty.config import BellmanCriticConfig
from thrifty.learning.data import Transitions
from thrifty.learning.device import tensor
from thrifty.learning.inputs import Inputs
from thrifty.learning.network import Optimiser
from thrifty.learning.progress import Progress, no_progress, reported_steps
from thrifty.networks import Critic, Ensemble, Layers


def train_bellman_critic(
    transitions: Transitions,
    ensemble: Ensemble,
    config: BellmanCriticConfig,
    rng: np.random.Generator,
    progress: Progress = no_progress,
    target_start: Layers | None = None,
) -> Critic:
    """Fit Q(s, a) to 1 at the goal, 0 at a dead end, and γ Q(s', π(s')) elsewhere."""
    encoder, following = ensemble.encoder, transitions.next_observations
    inputs = Inputs(encoder, transitions.observations, transitions.actions)
    next_inputs = Inputs(encoder, following, ensemble.act(encoder(following))[0])
    rewards = tensor(transitions.reaches_goal).float()[:, None]
    discounts = config.discount * tensor(~transitions.ends).float()[:, None]
    network, steps = inputs.network(None, config, 1, rng)
    target = network.from_layers(target_start or network.to_layers())
    optimiser = Optimiser(network, config, steps)
    batches = balanced_batches(transitions.reaches_goal, steps, config, rng)
    members = network.members
    for step in reported_steps(steps, "Training the critic", progress):
        rows = batches[step]
        next_q = target.forward(next_inputs[rows].expand(members, -1, -1)).amin(dim=0).sigmoid_()
        wanted = rewards[rows] + discounts[rows] * next_q
        q = network(inputs[rows].expand(members, -1, -1)).sigmoid()
        optimiser.minimise((q - wanted).square())
        if step % config.target_every == 0:
            target.parameters.lerp_(network.parameters, config.target_rate)
    return Critic(layers=network.to_layers(), target=target.to_layers())


def balanced_batches(
    reaches_goal: Bools, steps: int, config: BellmanCriticConfig, rng: np.random.Generator
) -> Ints:
    """Return row numbers (steps, batch size), of which a fixed share reach the goal."""
    goals, others = np.flatnonzero(reaches_goal), np.flatnonzero(~reaches_goal)
    if not len(goals) or not len(others):
        return rng.integers(len(reaches_goal), size=(steps, config.batch_size))
    goal_rows = round(config.goal_share * config.batch_size)
    return np.hstack(
        [
            rng.choice(goals, (steps, goal_rows)),
            rng.choice(others, (steps, config.batch_size - goal_rows)),
        ]
    )
