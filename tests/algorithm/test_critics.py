"""The critics on a chain whose success probabilities are known.

From cell k, action +1 moves on with probability ADVANCE[k], and otherwise falls into a pit, where
the robot stays until the horizon. Action -1 always falls. The last cell leads to the goal.
"""

from dataclasses import replace

import numpy as np
import pytest

from tests import examples
from thrifty.config import BellmanCriticConfig, OutcomeCriticConfig
from thrifty.episode import Outcome, Reason
from thrifty.learning.bellman_critic import balanced_batches, train_bellman_critic
from thrifty.learning.data import all_transitions
from thrifty.learning.outcome_critic import measure_returns, train_outcome_critic
from thrifty.networks import Encoder, Ensemble, Layer

ADVANCE = np.array([0.9, 0.6, 0.8, 1.0])
PIT = len(ADVANCE)
CELLS = np.eye(PIT + 1)
NETWORK = {"hidden": (32,), "batch_size": 512, "learning_rate": 0.01, "weight_decay": 0}
CONFIG = BellmanCriticConfig(discount=0.9, first_steps=1500, target_rate=0.1, **NETWORK)
ENCODER = Encoder(features=None, mean=np.zeros(PIT + 1), scale=np.ones(PIT + 1))


def walk(rng, horizon, care=0.75):
    """Data from a careless driver, so the critic has to learn about another policy."""
    cells, actions = [int(rng.integers(PIT + 1))], []
    outcome = Outcome.TIMEOUT
    while len(actions) < horizon and outcome is Outcome.TIMEOUT:
        cell, action = cells[-1], 1 if rng.random() < care else -1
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


def fitted_q(robot_action, horizon):
    rng = np.random.default_rng(0)
    transitions = all_transitions([walk(rng, horizon) for _ in range(16000 // horizon)])
    constant = Layer(np.zeros((1, PIT + 1, 1)), np.full((1, 1, 1), 20.0 * robot_action))
    critic = train_bellman_critic(
        transitions, Ensemble(encoder=ENCODER, layers=(constant,)), CONFIG, rng
    )
    return {a: 1 - critic.risk(CELLS, np.full((PIT + 1, 1), a)) for a in (1, -1)}


# With a horizon of 1 every episode is cut off; treating that as failure would give zeros.
@pytest.mark.parametrize("horizon", [4, 1])
def test_q_is_the_discounted_probability_of_reaching_the_goal(horizon):
    q = fitted_q(1, horizon)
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


def test_the_outcome_critic_is_the_probability_of_reaching_the_goal():
    rng = np.random.default_rng(0)
    config = OutcomeCriticConfig(half_life=10**9, **NETWORK)
    returns = measure_returns(
        [walk(rng, 4, care=1) for _ in range(5000)], examples.identity, config
    )
    q = 1 - train_outcome_critic(returns, ENCODER, config, rng).risk(CELLS, np.ones((PIT + 1, 1)))
    np.testing.assert_allclose(q, [*(ADVANCE[k:].prod() for k in range(PIT)), 0], atol=0.05)


def on_a_line(who, places, **changes):
    observations = np.array(places, float)[:, None]
    return examples.episode(who, sizes=(1, 1), observations=observations, **changes)


def test_only_steps_slower_than_a_supervisors_are_discounted_and_old_episodes_fade():
    shown, hesitant = on_a_line("pppp", [0, 2, 4, 6]), on_a_line("rrrrr", [0, 5, 5, 6, 8])
    config = OutcomeCriticConfig(discount=0.25, half_life=5)
    returns = measure_returns([shown, hesitant], examples.identity, config)
    assert returns.values.tolist() == [1, 1, 1, 1, 0.125, 0.125, 0.5, 1, 1]
    assert returns.weights * 7 == pytest.approx([0.5] * 4 + [1] * 5)


@pytest.mark.parametrize(
    ("reason", "before"),
    [(Reason.NOVEL, 1), (Reason.RISKY, 1), (Reason.STUCK, 0), (Reason.TAKEOVER, 0)],
)
def test_a_rescue_counts_as_a_failure_of_what_led_to_it_and_a_cut_episode_as_nothing(
    reason, before
):
    helped = on_a_line("rrppr", range(5), reasons=np.array([0, 0, reason, 0, 0]))
    cut = on_a_line("rr", range(2), outcome=Outcome.INTERRUPTED)
    returns = measure_returns([helped, cut], examples.identity, OutcomeCriticConfig())
    assert returns.values.tolist() == [before, before, 1, 1, 1]
