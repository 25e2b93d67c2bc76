"""Measures the distributions that a policy's thresholds come from."""

import numpy as np

from thrifty._successes import Remembered
from thrifty.arrays import Floats, Observations
from thrifty.learning.data import Labels
from thrifty.networks import Critic, Ensemble, discrepancy
from thrifty.thresholds import Calibration

_REMEMBERED_RISK = 0.02
_INPUTS_AT_ONCE = 2**26  # Encoded all at once, the labels of cameras might not fit in memory.


def calibrate(
    ensemble: Ensemble,
    critic: Critic | None,
    visited: Floats,
    cede_discrepancy: float,
    memory: Remembered | None = None,
) -> Calibration:
    """Return the distributions of the networks' scores on the states (N, O) that were visited."""
    states = ensemble.encoder(visited)
    actions, novelty = ensemble.act(states)
    risk = critic.risk(states, actions) if critic else np.zeros(1)
    if memory:  # A state that is itself remembered has no risk, as no new one will.
        risk, _ = memory.successes.locate(ensemble.keys(states))
        risk = np.append(risk[risk > _REMEMBERED_RISK], memory.risks)
    return Calibration(
        novelty=np.sort(novelty),
        risk=np.sort(risk),
        discrepancy=cede_discrepancy,
        stall_steps=memory.stall_steps if memory else 0,
    )


def discrepancies(ensemble: Ensemble, labels: Labels) -> Floats:
    """Return the squared distance (N,) of the robot's action from each of the supervisor's."""
    return discrepancy(_member_actions(ensemble, labels.observations).mean(axis=0), labels.actions)


def held_out_discrepancies(ensemble: Ensemble, labels: Labels) -> Floats:
    """Return the discrepancies (N,) of the members that never saw each step, if there are any.

    Cede is judged on new states. Training error falls towards zero, and with it control would
    never return.
    """
    actions = _member_actions(ensemble, labels.observations)
    judges = labels.weights == 0
    judges[:, ~judges.any(axis=0)] = True
    shares = judges / judges.sum(axis=0)
    return discrepancy((shares[..., None] * actions).sum(axis=0), labels.actions)


def _member_actions(ensemble: Ensemble, observations: Observations) -> Floats:
    rows = _INPUTS_AT_ONCE // ensemble.encoder.mean.size
    runs = (observations[start : start + rows] for start in range(0, len(observations), rows))
    return np.concatenate([ensemble.member_actions(ensemble.encoder(run)) for run in runs], axis=1)
