"""Training the ensemble, against the same five networks trained one after another in torch."""

import os
from dataclasses import replace

import numpy as np
import torch
from torch import nn
from torch.nn.functional import mse_loss
from torch.optim import AdamW

from benchmarks.result import Comparison, Shortcut, Timings, UnequalWorkError
from robots.headless import HeadlessRunner
from robots.tasks.peg_insertion import PEG_INSERTION
from thrifty.config import PRESETS, EnsembleConfig
from thrifty.learning.data import Labels, fit_encoder, supervisor_labels
from thrifty.learning.device import tensor
from thrifty.learning.ensemble import draw_batches, train_ensemble
from thrifty.learning.inputs import Inputs
from thrifty.learning.network import learning_rate
from thrifty.networks import Encoder, Ensemble, discrepancy

DEMONSTRATIONS = 30
REPEATS = 2
PAPER, DEFAULT = PRESETS["paper"].ensemble, PRESETS["default"].ensemble
LEFT_OUT = "half of each hidden layer, as the default preset does"

# Rounding errors grow as training goes on, so the two sides are compared after a short run.
CHECKED_STEPS = 10
SAME_ACTION_WITHIN = 1e-4


def run(demonstrations: int = DEMONSTRATIONS, steps: int = PAPER.first_steps) -> Comparison:
    """Train both sides in turn. The main figure is on one thread, which is what a worker uses."""
    episodes = list(HeadlessRunner(PEG_INSERTION).demonstrations(range(demonstrations)))
    labels = supervisor_labels(episodes, PAPER)
    encoder = fit_encoder(None, labels.observations)
    threads_before = torch.get_num_threads()

    def compare(config: EnsembleConfig, threads: int) -> dict[str, float]:
        torch.set_num_threads(threads)
        check_same_training(labels, encoder, config)  # This also warms both sides up.
        config, timings, figures = replace(config, first_steps=steps), Timings(), {}
        for _ in range(REPEATS):
            for side, train in (("our", train_ensemble), ("baseline", train_separately)):
                with timings.measure(side):
                    ensemble = train(labels, encoder, config, np.random.default_rng(0))
                figures[f"{side}_loss"] = _loss(ensemble, labels)
        ours_ms, baseline_ms = timings.median_ms("our"), timings.median_ms("baseline")
        return figures | {"ours_ms": ours_ms, "baseline_ms": baseline_ms}

    try:
        paper, default = compare(PAPER, 1), compare(DEFAULT, 1)
        all_cores = compare(PAPER, os.cpu_count() or 1)
    finally:
        torch.set_num_threads(threads_before)
    return Comparison(
        ours_ms=paper["ours_ms"],
        baseline_ms=paper["baseline_ms"],
        shortcut=Shortcut(
            ours_ms=default["ours_ms"], baseline_ms=paper["baseline_ms"], left_out=LEFT_OUT
        ),
        details={
            "ratio_with_equal_batches": paper["baseline_ms"] / paper["ours_ms"],
            "our_loss": paper["our_loss"],
            "baseline_loss": paper["baseline_loss"],
            "our_threads": 1,
            "baseline_threads": 1,
            "demonstrations": demonstrations,
            "steps": steps,
            "networks": _describe(PAPER),
            "default_networks": _describe(DEFAULT),
            **{f"default_{name}": value for name, value in default.items()},
            **{f"all_cores_{name}": value for name, value in all_cores.items()},
        },
    )


def check_same_training(labels: Labels, encoder: Encoder, config: EnsembleConfig) -> None:
    """Refuse a comparison in which the two sides do not arrive at the same networks."""
    short = replace(config, first_steps=CHECKED_STEPS)
    states = encoder(labels.observations)
    ours, theirs = (
        train(labels, encoder, short, np.random.default_rng(0)).member_actions(states)
        for train in (train_ensemble, train_separately)
    )
    if (gap := np.abs(ours - theirs).mean()) > SAME_ACTION_WITHIN:
        raise UnequalWorkError(
            f"After {CHECKED_STEPS} steps the baseline's actions differ from ours by {gap:.2g}."
        )


def train_separately(
    labels: Labels, encoder: Encoder, config: EnsembleConfig, rng: np.random.Generator
) -> Ensemble:
    """Do the work of `train_ensemble` with a torch module, autograd and fused AdamW per member."""
    inputs = Inputs(encoder, labels.observations)
    start, steps = inputs.network(None, config, labels.actions.shape[1], rng)
    batches = draw_batches(labels, steps, config.batch_size, rng)
    actions = labels.actions.astype(np.float32)
    for member in range(config.members):
        linears = [nn.Linear(*weight.shape[1:]) for weight, _ in start.layers]
        for linear, (weight, bias) in zip(linears, start.layers, strict=True):
            linear.weight.data, linear.bias.data = weight[member].T.contiguous(), bias[member, 0]
        hidden = [module for linear in linears[:-1] for module in (linear, nn.ReLU(inplace=True))]
        network = nn.Sequential(*hidden, linears[-1], nn.Tanh())
        optimiser = AdamW(network.parameters(), weight_decay=config.weight_decay, fused=True)
        for step, rows in enumerate(batches[:, member]):
            optimiser.param_groups[0]["lr"] = learning_rate(config, step, steps)
            optimiser.zero_grad()
            error = mse_loss(network(inputs[rows]), tensor(actions[rows]), reduction="sum")
            (error / config.batch_size).backward()  # type: ignore[no-untyped-call]
            optimiser.step()
        for linear, (weight, bias) in zip(linears, start.layers, strict=True):
            weight[member], bias[member, 0] = linear.weight.data.T, linear.bias.data
    return Ensemble(encoder=encoder, layers=start.to_layers())


def _describe(config: EnsembleConfig) -> str:
    layers = " × ".join(map(str, config.hidden))
    return f"{config.members} networks of {layers}, in batches of {config.batch_size}"


def _loss(ensemble: Ensemble, labels: Labels) -> float:
    """Return the members' mean squared distance from the actions of their own samples."""
    predicted = ensemble.member_actions(ensemble.encoder(labels.observations))
    return float(np.average(discrepancy(predicted, labels.actions), weights=labels.weights))
