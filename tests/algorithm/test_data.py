import numpy as np
import pytest

from tests.examples import episode
from thrifty.config import Config, EnsembleConfig
from thrifty.episode import Kind, Outcome
from thrifty.errors import BadDataError
from thrifty.learning.data import all_transitions, robot_observations, supervisor_labels
from thrifty.learning.learner import rollouts_due

CONFIG = EnsembleConfig()


def demonstration(steps, seed=0):
    return episode("p" * steps, seed, kind=Kind.DEMONSTRATION)


def test_the_policy_learns_only_from_supervisors():
    mixed = episode("rpprs")
    np.testing.assert_array_equal(
        supervisor_labels([mixed], CONFIG).actions, mixed.actions[[1, 2, 4]]
    )


def test_an_episode_that_was_given_up_teaches_only_the_critic():
    hopeless = episode("rpp", outcome=Outcome.GAVE_UP)
    assert all_transitions([hopeless]).ends.tolist() == [False, False, True]
    with pytest.raises(BadDataError, match="no demonstrations"):
        supervisor_labels([hopeless], CONFIG)


def test_each_member_leaves_out_its_own_third_and_keeps_it_as_data_grows():
    first = demonstration(3000)
    weights = supervisor_labels([first], CONFIG).weights
    assert (weights == 0).mean(axis=1) == pytest.approx([1 / np.e] * 5, abs=0.03)
    assert np.abs(np.corrcoef(weights) - np.eye(5)).max() < 0.08
    grown = supervisor_labels([first, demonstration(50, seed=1)], CONFIG).weights
    np.testing.assert_array_equal(grown[:, :3000], weights)


@pytest.mark.parametrize(("corrections", "share"), [(1000, 1 / 2), (100, 1 / 4)])
def test_corrections_fill_half_a_batch_but_count_tenfold_at_most(corrections, share):
    weights = supervisor_labels(
        [demonstration(3000), episode("p" * corrections, 1)], CONFIG
    ).weights
    assert weights[:, 3000:].sum() / weights.sum() == pytest.approx(share, abs=0.03)


def test_transitions_pair_each_state_with_the_next():
    solved = episode("rrp")
    transitions = all_transitions([solved, episode("rr", outcome=Outcome.TIMEOUT)])
    np.testing.assert_array_equal(transitions.next_observations[:2], solved.observations[1:])
    assert transitions.reaches_goal.tolist() == transitions.ends.tolist() == [0, 0, 1, 0, 0]


def test_a_last_step_whose_result_is_unknown_is_left_out():
    cut = episode("rrr", outcome=Outcome.TIMEOUT, final_observation=None)
    assert len(all_transitions([cut]).actions) == 2


def test_thresholds_use_the_states_that_the_robot_reached():
    mixed = episode("rrpppr")
    visited = robot_observations([mixed, demonstration(4)])
    np.testing.assert_array_equal(visited, mixed.observations[[0, 1, 2, 5]])


def test_rollouts_fall_due_with_online_steps():
    config = Config(first_rollouts=1, rollout_interval=10, update_rollouts=2)
    history = [episode("r" * 20), episode("r", kind=Kind.ROLLOUT), episode("r" * 9)]
    assert rollouts_due(history, config) == 0
    assert rollouts_due([*history, episode("p")], config) == 2
    assert rollouts_due(history, Config(first_rollouts=30)) == 29
