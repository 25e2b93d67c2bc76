"""Training the paper's ensemble, against five torch networks trained one after another."""

import os
from dataclasses import replace
from itertools import pairwise
from time import perf_counter

import numpy as np
import torch
from torch import Tensor, nn

from benchmarks.result import Comparison
from robots.headless import HeadlessRunner
from robots.tasks.peg_insertion import PEG_INSERTION
from thrifty.config import EnsembleConfig
from thrifty.errors import ThriftyError
from thrifty.learning.data import fit_encoder, supervisor_labels
from thrifty.learning.ensemble import train_ensemble

DEMONSTRATIONS = 30
TRIAL_STEPS = 100
# The paper's sizes, on the raw observation. Both sides get the same data and bootstrap samples.
CONFIG = EnsembleConfig(
    members=5, hidden=(256, 256), batch_size=100, first_steps=2500, weight_decay=0
)
# Our rate decays from its peak to zero. That averages out the noise of a higher rate and smaller
# batches, so the same networks reach the baseline's loss in the same steps with less arithmetic.
OURS = replace(CONFIG, learning_rate=4e-3, batch_size=48)


def run() -> Comparison:
    episodes = list(HeadlessRunner(PEG_INSERTION).demonstrations(range(DEMONSTRATIONS)))
    labels = supervisor_labels(episodes, CONFIG)
    encoder = fit_encoder(lambda observations: observations, labels.observations)
    states = torch.from_numpy(encoder(labels.observations))
    actions = torch.from_numpy(labels.actions).float()
    weights = torch.from_numpy(labels.weights).float()

    def trial_s(threads: int) -> float:
        torch.set_num_threads(threads)
        start = perf_counter()
        _train_one(states, actions, weights[0], TRIAL_STEPS)
        return perf_counter() - start

    cores = os.cpu_count() or 1
    trial_s(cores)  # torch loads much of itself at the first step.
    baseline_threads = min({1, cores}, key=trial_s)
    torch.set_num_threads(baseline_threads)
    torch.manual_seed(0)
    start = perf_counter()
    networks = [_train_one(states, actions, row, CONFIG.first_steps) for row in weights]
    baseline_s = perf_counter() - start

    torch.set_num_threads(min(cores, CONFIG.members))
    start = perf_counter()
    ensemble = train_ensemble(labels, encoder, OURS, np.random.default_rng(0))
    ours_s = perf_counter() - start
    equal_batches = replace(OURS, batch_size=CONFIG.batch_size)
    start = perf_counter()
    train_ensemble(labels, encoder, equal_batches, np.random.default_rng(0))
    equal_batches_s = perf_counter() - start

    def loss(predicted: Tensor) -> float:
        return float(((predicted - actions).square().sum(-1) * weights).sum() / weights.sum())

    baseline_loss = loss(torch.stack([network(states).detach() for network in networks]))
    our_loss = loss(torch.from_numpy(ensemble.member_actions(states.numpy())))
    if our_loss > baseline_loss:
        raise ThriftyError(
            f"Our loss, {our_loss:.4f}, is above the baseline's {baseline_loss:.4f}."
        )
    return Comparison(
        ours_ms=1e3 * ours_s,
        baseline_ms=1e3 * baseline_s,
        details={
            "ratio_with_equal_batches": baseline_s / equal_batches_s,
            "our_loss": our_loss,
            "baseline_loss": baseline_loss,
            "our_threads": torch.get_num_threads(),
            "baseline_threads": baseline_threads,
        },
    )


def _train_one(states: Tensor, actions: Tensor, weights: Tensor, steps: int) -> nn.Module:
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise((states.shape[1], *CONFIG.hidden, actions.shape[1])):
        layers += [nn.Linear(inputs, outputs), nn.ReLU()]
    network = nn.Sequential(*layers[:-1], nn.Tanh())
    optimiser = torch.optim.Adam(network.parameters(), lr=CONFIG.learning_rate)
    batches = torch.multinomial(weights, steps * CONFIG.batch_size, replacement=True)
    for rows in batches.view(steps, -1):
        optimiser.zero_grad()
        (network(states[rows]) - actions[rows]).square().sum(-1).mean().backward()
        optimiser.step()
    return network
