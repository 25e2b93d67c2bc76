"""The promise that α makes, through the real gate, on scores made to break it."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.examples import calibration, identity, situation
from thrifty.budget import Budget, BudgetMode
from thrifty.config import GateConfig
from thrifty.episode import Reason
from thrifty.gates import ThriftyGate
from thrifty.thresholds import Calibration

STEPS = 10_000
EPISODE = 100
ALPHAS = st.floats(0.005, 0.05)
SEEDS = st.integers(0, 2**32 - 1)
few = settings(max_examples=6)


def requests(budget, scores, calibrate=lambda step: calibration()):
    """Whether it asked at each step. Each episode has a new gate, as a robot's has."""
    asked = []
    for start in range(0, len(scores), EPISODE):
        gate = ThriftyGate(calibrate(start), lambda: budget, GateConfig())
        asked += [bool(gate.intervene(situation(*row))) for row in scores[start : start + EPISODE]]
    return np.array(asked)


def uniform(seed):
    return np.random.default_rng(seed).uniform(size=(STEPS, 2))


@few
@given(ALPHAS, SEEDS, st.floats(-3, 3))
@example(0.005, 0, -3)
@example(0.05, 0, 3)
def test_scores_that_drift_away_from_their_calibration(alpha, seed, drift):
    scores = uniform(seed) + np.linspace(0, drift, STEPS)[:, None]
    assert requests(Budget(alpha), scores).mean() == pytest.approx(alpha, rel=0.2)


@few
@given(ALPHAS, SEEDS)
def test_scores_that_jump_with_each_retraining_and_linger_between_steps(alpha, seed):
    rng = np.random.default_rng(seed)
    scales = np.repeat(rng.lognormal(size=(STEPS // 500, 2)), 500, axis=0)
    scores = np.repeat(uniform(seed)[::10], 10, axis=0) * scales

    def from_the_past(step):
        past = np.sort(scores[max(step - 1000, 0) : max(step, 1)], axis=0)
        return Calibration(novelty=past[:, 0], risk=past[:, 1], discrepancy=1)

    assert requests(Budget(alpha), scores, from_the_past).mean() == pytest.approx(alpha, rel=0.2)


@few
@given(ALPHAS, SEEDS, st.integers(1, 4))
@example(0.005, 0, 1)
def test_tied_scores(alpha, seed, levels):
    scores = np.floor(uniform(seed) * levels)
    tied = Calibration(novelty=np.sort(scores[:, 0]), risk=np.sort(scores[:, 1]), discrepancy=1)
    rate = requests(Budget(alpha), scores, lambda step: tied).mean()
    assert rate == pytest.approx(alpha, rel=0.2)


@few
@given(ALPHAS, SEEDS, st.floats(0, 1))
@example(0.005, 0, 1)
def test_requests_for_being_stuck_count_within_alpha(alpha, seed, stalled_share):
    is_moving = np.random.default_rng(seed).uniform(size=STEPS // 20) >= stalled_share
    places, budget = np.cumsum(np.repeat(is_moving, 20)), Budget(alpha)
    gate = ThriftyGate(calibration(), lambda: budget, GateConfig(), identity)
    reasons = [
        gate.intervene(situation(*row, at=[place]))
        for row, place in zip(uniform(seed), places, strict=True)
    ]
    assert np.count_nonzero(reasons) / STEPS == pytest.approx(alpha, rel=0.2)
    assert (Reason.STUCK in reasons) or stalled_share < 0.05


def test_the_papers_rule_asks_twice_as_often_and_follows_a_drift():
    papers = Budget(0.05, BudgetMode.PAPER)
    assert requests(papers, uniform(0)).mean() == pytest.approx(1 - 0.95**2, rel=0.1)
    assert not requests(papers, uniform(0)[:1000] - 0.1).any()


def test_the_requests_go_to_the_highest_scores():
    scores = uniform(1)
    assert scores[requests(Budget(0.02), scores)].max(axis=1).min() > 0.9


@few
@given(ALPHAS, st.integers(0, 3000))
def test_a_burst_is_capped_however_long_the_calm_before_it(alpha, calm_steps):
    scores = np.concatenate([np.full((calm_steps, 2), -1.0), np.full((200, 2), 2.0)])
    burst = requests(Budget(alpha), scores)[calm_steps:]
    assert 2 <= burst.sum() <= 200 * alpha + 11


@pytest.mark.parametrize("mode", BudgetMode)
def test_alpha_0_never_asks_and_alpha_1_always_does(mode):
    scores = 10 * uniform(0)[:300] - 5
    assert not requests(Budget(0, mode), scores).any()
    assert requests(Budget(1, mode), scores).all()


def test_a_broken_score_asks_at_alpha_0_and_past_the_cap():
    for budget in (Budget(0), Budget(0.01)):
        assert requests(budget, np.full((50, 2), math.nan)).all()


def test_a_new_alpha_starts_with_nothing_owed():
    budget, high = Budget(0.001), np.full((10, 2), 2.0)
    assert requests(budget, high).sum() == 2
    budget.change(0.001, BudgetMode.TOTAL)
    assert not requests(budget, high).any()
    budget.change(0.002, BudgetMode.TOTAL)
    assert requests(budget, high)[0]


def test_a_step_that_is_handed_straight_back_counts_once():
    budget, state = Budget(0.25), situation(2, 2)
    gate = ThriftyGate(calibration(), lambda: budget, GateConfig())
    assert gate.intervene(state) is Reason.NOVEL
    gate.handed_back()
    assert (gate.intervene(state), budget.balance) == (Reason.NONE, -0.75)
