"""Behaviour cloning of the bootstrapped ensemble."""

import numpy as np
import torch

from thrifty.arrays import Ints
from thrifty.config import EnsembleConfig
from thrifty.learning.data import Labels
from thrifty.learning.device import tensor
from thrifty.learning.inputs import Inputs
from thrifty.learning.network import Optimiser
from thrifty.learning.progress import Progress, no_progress, reported_steps
from thrifty.networks import Encoder, Ensemble, Layers


def train_ensemble(
    labels: Labels,
    encoder: Encoder,
    config: EnsembleConfig,
    rng: np.random.Generator,
    start: Layers | None = None,
    progress: Progress = no_progress,
) -> Ensemble:
    """Minimise each member's squared distance to the supervisor, on its own bootstrap sample."""
    states = Inputs(encoder, labels.observations)
    actions = labels.actions.astype(np.float32)
    network, steps = states.network(start, config, actions.shape[1], rng)
    optimiser = Optimiser(network, config, steps)
    batches = draw_batches(labels, steps, config.batch_size, rng)
    for step in reported_steps(steps, "Training the policy", progress):
        rows = batches[step]
        predicted = network.forward(states[rows]).tanh_()
        error = (predicted - tensor(actions[rows])).mul_(2 / config.batch_size)
        network.backward(torch.ops.aten.tanh_backward(error, predicted))
        optimiser.step()
    return Ensemble(encoder=encoder, layers=network.to_layers())


def draw_batches(labels: Labels, steps: int, size: int, rng: np.random.Generator) -> Ints:
    """Return the rows (steps, M, size) of the labels that each member trains on at each step."""
    rows = [rng.choice(len(w), (steps, size), p=w / w.sum()) for w in labels.weights]
    return np.stack(rows, axis=1)
