"""Trains SafeDAgger's and LazyDAgger's classifier of the states where the robot strays."""

import numpy as np
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from thrifty.arrays import Floats
from thrifty.config import ClassifierConfig
from thrifty.learning.data import Labels
from thrifty.learning.device import tensor
from thrifty.learning.inputs import Inputs
from thrifty.learning.network import Optimiser
from thrifty.learning.progress import Progress, no_progress, reported_steps
from thrifty.networks import Classifier, Encoder, Layers, stray_limits


def train_classifier(
    labels: Labels,
    discrepancies: Floats,
    encoder: Encoder,
    config: ClassifierConfig,
    rng: np.random.Generator,
    start: Layers | None = None,
    progress: Progress = no_progress,
) -> Classifier:
    """Fit, by cross-entropy, whether the robot's discrepancy (N,) on each label passes a limit."""
    states = Inputs(encoder, labels.observations)
    limits = np.array(stray_limits(labels.actions.shape[1]))
    strays = tensor(discrepancies >= limits[:, None]).float()[..., None]
    network, steps = states.network(start, config, 1, rng)
    optimiser = Optimiser(network, config, steps)
    batches = rng.integers(len(discrepancies), size=(steps, config.batch_size))
    for step in reported_steps(steps, "Training the classifier", progress):
        rows = batches[step]
        logits = network(states[rows].expand(len(limits), -1, -1))
        optimiser.minimise(cross_entropy(logits, strays[:, rows], reduction="none"))
    return Classifier(layers=network.to_layers())
