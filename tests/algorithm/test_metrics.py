from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests import examples
from thrifty.episode import Outcome, Reason
from thrifty.learning.data import all_transitions
from thrifty.metrics import Tally, auroc, is_clearly_worse, success_interval


def test_an_episode_counted_by_hand():
    # Novel at step 1; risky at 4 and handed straight back; taken over at 5; then no answer.
    episode = examples.episode(
        "rpprrp",
        outcome=Outcome.UNANSWERED,
        reasons=np.array([0, 1, 0, 0, 2, 4], np.int8),
        final_request=Reason.RISKY,
        seconds=np.array(
            [[1, 0, 0], [0, 6, 2], [0, 0, 2], [1, 0, 0], [1, 3, 0], [0, 0, 2], [0, 9, 0]], float
        ),
    )
    tally = Tally.of(episode)
    assert (tally.novel_requests, tally.risky_requests, tally.control_steps) == (1, 2, 5)
    assert (tally.request_rate, tally.mean_alpha) == pytest.approx((3 / 5, 0.1))
    assert (tally.interventions, tally.supervisor_steps, tally.robot_steps) == (2, 3, 3)
    assert (tally.mean_response_s, tally.latency_steps, tally.intervention_steps) == (6, 3, 1.5)
    assert (tally.burden, tally.idle_share) == (2 * (3 + 1.5), 18 / 27)

    both = Tally.total([tally, Tally.of(replace(episode, outcome=Outcome.SUCCESS))])
    assert (both.burden, both.success_rate) == (tally.burden, 0.5)
    assert (both.successes_per_human_minute, both.successes_per_robot_hour) == (5, 3600 / 54)


def test_no_episodes_give_no_figures():
    empty = Tally.total([])
    assert {empty.request_rate, empty.burden, empty.successes_per_human_minute} == {None}


@given(st.integers(0, 10), st.integers(0, 20))
def test_clearly_worse_is_fishers_test(new, old):
    _, p = stats.fisher_exact([[new, 10 - new], [old, 20 - old]], alternative="less")
    assert is_clearly_worse((new, 10), (old, 20)) == (p < 0.05)


@given(*[st.lists(st.integers(0, 5), min_size=1, max_size=9).map(np.array)] * 2)
def test_auroc_is_the_mann_whitney_statistic(positives, negatives):
    u = stats.mannwhitneyu(positives, negatives, method="exact").statistic
    assert auroc(positives, negatives) == pytest.approx(u / len(positives) / len(negatives))


def test_cutting_an_intervention_out_keeps_every_other_transition():
    episode = examples.episode("rpprppr")
    assert episode.intervention_spans == [range(1, 3), range(4, 6)]
    whole, cut = all_transitions([episode]), all_transitions(episode.without([0]))
    for name, array in vars(cut).items():
        np.testing.assert_array_equal(array, getattr(whole, name)[[0, 3, 4, 5, 6]])


def test_a_cut_turns_no_part_of_a_given_up_episode_into_a_good_example():
    pieces = examples.episode("rpprppr", outcome=Outcome.GAVE_UP).without([1])
    assert [piece.outcome for piece in pieces] == [Outcome.GAVE_UP]


@pytest.mark.parametrize(("successes", "episodes"), [(0, 20), (73, 100), (20, 20), (1, 2)])
def test_the_interval_of_a_success_rate_is_wilsons(successes, episodes):
    expected = stats.binomtest(successes, episodes).proportion_ci(method="wilson")
    assert success_interval(successes, episodes) == pytest.approx(tuple(expected), abs=1e-6)
