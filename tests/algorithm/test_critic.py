"""The critic on a chain whose success probabilities are known.

From cell k, action +1 moves on with probability ADVANCE[k], and otherwise falls into a pit, where
the robot stays until the horizon. Action -1 always falls. The last cell leads to the goal.
"""

from dataclasses import replace

import numpy as np
import pytest

from tests import examples
from thrifty.config import CriticConfig
from thrifty.episode import Outcome
from thrifty.learning.critic import balanced_batches, train_critic
from thrifty.learning.data import all_transitions
from thrifty.networks import Encoder, Ensemble, Layer

ADVANCE = np.array([0.9, 0.6, 0.8, 1.0])
PIT = len(ADVANCE)
CELLS = np.eye(PIT + 1)
CONFIG = CriticConfig(
    hidden=(32,), discount=0.9, batch_size=512, first_steps=1500, learning_rate=0.01, weight_decay=0
)


def walk(rng, horizon):
    """Data from a careless driver, so the critic has to learn about another policy."""
    cells, actions = [int(rng.integers(PIT + 1))], []
    outcome = Outcome.TIMEOUT
    while len(actions) < horizon and outcome is Outcome.TIMEOUT:
        cell, action = cells[-1], 1 if rng.random() < 0.75 else -1
        advances = cell != PIT and action == 1 and rng.random() < ADVANCE[cell]
        if advances and cell == PIT - 1:
            outcome = Outcome.SUCCESS
        cells.append(cell + 1 if advances else PIT)
        actions.append([action])
    return examples.episode(
        "r" * len(actions),
        observations=CELLS[cells[:-1]],
        final_observation=CELLS[cells[-1]],
        actions=np.array(actions, dtype=float),
        outcome=outcome,
    )


def fitted_q(robot_action, horizon, config=CONFIG):
    rng = np.random.default_rng(0)
    transitions = all_transitions([walk(rng, horizon) for _ in range(16000 // horizon)])
    encoder = Encoder(features=examples.identity, mean=np.zeros(PIT + 1), scale=np.ones(PIT + 1))
    constant = Layer(np.zeros((1, PIT + 1, 1)), np.full((1, 1, 1), 20.0 * robot_action))
    critic = train_critic(transitions, Ensemble(encoder=encoder, layers=(constant,)), config, rng)
    return {a: 1 - critic.risk(CELLS, np.full((PIT + 1, 1), a)) for a in (1, -1)}


# With a horizon of 1 every episode is cut off; treating that as failure would give zeros.
@pytest.mark.parametrize(("horizon", "loss"), [(4, "squared"), (1, "cross_entropy")])
def test_q_is_the_discounted_probability_of_reaching_the_goal(horizon, loss):
    q = fitted_q(1, horizon, replace(CONFIG, loss=loss))
    exact = [ADVANCE[k:].prod() * CONFIG.discount ** (PIT - 1 - k) for k in range(PIT)]
    np.testing.assert_allclose(q[1][:PIT], exact, atol=0.05)
    np.testing.assert_allclose(q[-1][:PIT], 0, atol=0.05)


def test_q_follows_the_robots_policy_not_the_data():
    np.testing.assert_allclose(fitted_q(robot_action=-1, horizon=4)[1], [0, 0, 0, 1, 0], atol=0.05)


def test_a_tenth_of_each_batch_reaches_the_goal():
    goals = np.arange(1000) < 3
    batches = balanced_batches(goals, 20, replace(CONFIG, batch_size=50), np.random.default_rng(0))
    assert goals[batches].sum(axis=1).tolist() == [5] * 20


def test_data_with_no_success_still_makes_batches():
    assert balanced_batches(np.zeros(9, bool), 2, CONFIG, np.random.default_rng(0)).shape == (
        2,
        512,
    )
