"""Trains the ensemble by behaviour cloning."""

from collections.abc import Callable

import numpy as np
from torch import Tensor
from torch.nn.functional import huber_loss, mse_loss

from thrifty.arrays import Ints
from thrifty.config import EnsembleConfig
from thrifty.learning.data import Labels, moves_of
from thrifty.learning.device import tensor
from thrifty.learning.inputs import Inputs
from thrifty.learning.network import Optimiser
from thrifty.learning.progress import Progress, no_progress, reported_steps
from thrifty.networks import Encoder, Ensemble, Layers

_HUBER = 0.1  # Larger errors pull no harder, so a wrong key or a late switch teaches little.


def train_ensemble(
    labels: Labels,
    encoder: Encoder,
    config: EnsembleConfig,
    rng: np.random.Generator,
    start: Layers | None = None,
    progress: Progress = no_progress,
) -> Ensemble:
    """Minimise each member's distance from the labels, on its own bootstrap sample."""
    states = Inputs(encoder, labels.observations)
    actions = moves_of(encoder, labels.observations, labels.actions).astype(np.float32)
    relations = encoder.relations
    output_size = actions.shape[1] + (relations.gains if relations else 0)
    network, steps = states.network(start, config, output_size, rng)
    moves = relations.moves(encoder(labels.observations)) if relations else None
    noise = _noise(config, encoder, rng)
    optimiser = Optimiser(network, config, steps)
    batches = draw_batches(labels, steps, config.batch_size, rng)
    for step in reported_steps(steps, "Training the policy", progress):
        rows = batches[step]
        outputs, wanted = network(noise(states[rows])), tensor(actions[rows])
        if moves is None:
            optimiser.minimise(mse_loss(outputs.tanh(), wanted, reduction="none"))
        else:
            optimiser.minimise(_steering_losses(outputs, tensor(moves[rows]), wanted))
    return Ensemble(encoder=encoder, layers=network.to_layers())


def _steering_losses(outputs: Tensor, moves: Tensor, wanted: Tensor) -> Tensor:
    """Return the Huber losses (M, N, A) of the actions that `relations.steered` would give."""
    size = wanted.shape[-1]
    predicted = outputs[..., :size] + (outputs[..., size:, None] * moves).sum(dim=-2)
    # Actions are clipped, so any more than full speed is right where full speed was shown.
    is_right = (wanted.abs() >= 1) & (predicted.detach() * wanted > 1)
    return huber_loss(predicted, wanted, reduction="none", delta=_HUBER) * ~is_right


def _noise(
    config: EnsembleConfig, encoder: Encoder, rng: np.random.Generator
) -> Callable[[Tensor], Tensor]:
    """Return what adds noise to a batch. New noise each time would take as long as the training."""
    if not config.input_noise:
        return lambda batch: batch
    size = config.members * config.batch_size * encoder.mean.size
    pool = tensor(config.input_noise * rng.standard_normal(2 * size, np.float32))
    return lambda batch: batch + pool[rng.integers(size) :][:size].view(batch.shape)


def draw_batches(labels: Labels, steps: int, size: int, rng: np.random.Generator) -> Ints:
    """Return the rows (steps, M, size) of the labels that each member trains on at each step."""
    rows = [rng.choice(len(w), (steps, size), p=w / w.sum()) for w in labels.weights]
    return np.stack(rows, axis=1)
