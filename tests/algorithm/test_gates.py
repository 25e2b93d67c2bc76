import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.examples import calibration, identity
from tests.examples import situation as scores
from thrifty.algorithms import Algorithm
from thrifty.budget import Budget, BudgetMode
from thrifty.config import GateConfig
from thrifty.episode import Reason
from thrifty.gates import make_gate
from thrifty.networks import Strays
from thrifty.thresholds import Calibration

AGREE, DISAGREE = np.array([0.3, 0.3]), np.array([0.4, 0.4])  # 0.18 and 0.32 from (0, 0).
SCORES = st.lists(st.floats(0, 1), min_size=1, max_size=50).map(np.sort)


def gate(alpha=0.1, algorithm="thrifty", budget=None, **config):
    budget = budget or Budget(alpha, BudgetMode.PAPER)
    settings = GateConfig(cede_risk_quantile=0.5, **config)
    return make_gate(Algorithm(algorithm), calibration(), lambda: budget, settings, identity, 0)


@given(SCORES, SCORES, st.floats(0.001, 0.999))
def test_thresholds_are_quantiles_with_hysteresis(novelty, risk, alpha):
    thresholds = Calibration(novelty=novelty, risk=risk, discrepancy=0.2).thresholds(
        Budget(alpha, BudgetMode.PAPER)
    )
    assert thresholds.ask_novelty == pytest.approx(np.quantile(novelty, 1 - alpha), abs=1e-9)
    assert thresholds.ask_risk == pytest.approx(np.quantile(risk, 1 - alpha), abs=1e-9)
    assert thresholds.cede_risk == pytest.approx(np.quantile(risk, min(0.5, 1 - alpha)), abs=1e-9)
    assert thresholds.cede_discrepancy == 0.2


@pytest.mark.parametrize(
    ("novelty", "risk", "reason"),
    [
        (0.89, 0.89, Reason.NONE),
        (0.91, 0, Reason.NOVEL),
        (0, 0.91, Reason.RISKY),
        (1, 1, Reason.NOVEL),
    ],
)
def test_intervene(novelty, risk, reason):
    assert gate().intervene(scores(novelty, risk)) is reason


def test_alpha_0_never_asks_and_alpha_1_always_does():
    assert gate(0).intervene(scores(1e9, 1)) is Reason.NONE
    assert gate(1).intervene(scores(0, 0)) is Reason.NOVEL


@pytest.mark.parametrize(
    "broken", [scores(novelty=math.nan), scores(risk=math.nan), scores(action=(math.inf, 0))]
)
@pytest.mark.parametrize("algorithm", Algorithm)
def test_a_broken_score_asks_whatever_else_holds_and_never_cedes(broken, algorithm):
    trusting = gate(0, algorithm, cede_streak=1)
    trusting.handed_back()
    assert trusting.intervene(broken) is Reason.BROKEN
    assert not trusting.cede(broken, AGREE)


def test_cede_needs_both_agreement_and_low_risk():
    papers = gate(cede_streak=1)
    assert papers.cede(scores(risk=0.49), AGREE)
    assert not papers.cede(scores(risk=0.49), DISAGREE)
    assert not papers.cede(scores(risk=0.51), AGREE)


def test_between_the_risk_thresholds_control_stays_where_it_is():
    assert gate().intervene(scores(risk=0.7)) is Reason.NONE
    assert not gate(cede_streak=1).cede(scores(risk=0.7), AGREE)


def test_cede_waits_for_an_unbroken_streak():
    patient = gate(cede_streak=3)
    answers = [patient.cede(scores(), action) for action in (AGREE, AGREE, DISAGREE, *[AGREE] * 3)]
    assert answers == [False] * 5 + [True]
    patient.intervene(scores(novelty=1))
    assert not patient.cede(scores(), AGREE)


def test_after_a_hand_back_the_robot_tries_alone_for_a_while():
    trusting = gate(hand_back_steps=2)
    trusting.handed_back()
    assert [trusting.intervene(scores(novelty=1)) for _ in range(3)] == [0, 0, Reason.NOVEL]


# Novelty, risk, whether SafeDAgger and LazyDAgger expect it to stray, and the supervisor's action.
SEQUENCE = [
    (0.1, 0.1, (False, False), 0.0),
    (0.95, 0.1, (False, False), 0.0),
    (0.1, 0.1, (False, False), 0.0),
    (0.1, 0.95, (False, False), 0.0),
    (0.1, 0.7, (False, False), 0.0),
    (0.1, 0.1, (True, False), 0.0),
    (0.95, 0.7, (True, True), 0.9),
    (0.1, 0.7, (False, False), 0.2),
    (0.1, 0.1, (False, False), 0.1),
    (0.1, 0.1, (False, False), 0.0),
]


@pytest.mark.parametrize(
    ("algorithm", "who"),
    [
        # The first letter of a reason to ask, `s` while the supervisor goes on, `.` for the robot.
        ("thrifty", ".N.RssNss."),
        ("thrifty_no_novelty", "...Rss...."),
        ("thrifty_no_risk", ".N....Ns.."),
        ("safe", ".....Uss.."),
        ("lazy", "......Uss."),
        ("hg", ".........."),
        ("bc", ".........."),
    ],
)
def test_each_gates_switching_rule(algorithm, who):
    switch, is_supervised, seen = gate(0.1, algorithm, cede_streak=1), False, ""
    for novelty, risk, strays, pressed in SEQUENCE:
        state = scores(novelty, risk, strays=Strays(*strays))
        reason = Reason.NONE if is_supervised else switch.intervene(state)
        seen += reason.name[0] if reason else "s" if is_supervised else "."
        if reason or is_supervised:
            is_supervised = not switch.cede(state, np.array([pressed, 0]))
    assert seen == who


def test_only_lazydagger_adds_noise_and_it_has_the_papers_variance():
    lazy = gate(algorithm="lazy")
    assert np.var([lazy.executed(np.zeros(2)) for _ in range(2000)]) == pytest.approx(0.02, rel=0.1)
    assert lazy.executed(np.ones(50)).max() == 1
    for algorithm in set(Algorithm) - {Algorithm.LAZY}:
        assert gate(algorithm=algorithm).executed(AGREE) is AGREE


def stalls(switch, millimetres):
    return [switch.intervene(scores(at=[each / 1000])) is Reason.STUCK for each in millimetres]


@pytest.mark.parametrize(
    ("millimetres", "is_stuck"),
    [([0, 1, 2, 3, 11], True), ([0, 13, 0, 13, 0], True), ([0, 0, 0, 0, 13], False)],
)
def test_stuck_is_too_little_net_movement(millimetres, is_stuck):
    switch = gate(budget=Budget(0.01), stuck_steps=4)
    assert stalls(switch, millimetres) == [False] * 4 + [is_stuck]


def test_a_rescued_robot_gets_a_fresh_chance_to_move():
    switch = gate(budget=Budget(0.01), stuck_steps=2)
    assert stalls(switch, [0, 0, 0]) == [False, False, True]
    switch.cede(scores(), AGREE)
    assert stalls(switch, [0, 0, 0]) == [False, False, True]


@pytest.mark.parametrize(
    ("budget", "steps"), [(Budget(0), 2), (Budget(0.01, BudgetMode.PAPER), 2), (Budget(0.01), 0)]
)
def test_stuck_does_not_ask_at_alpha_0_in_the_papers_mode_or_when_off(budget, steps):
    assert not any(stalls(gate(budget=budget, stuck_steps=steps), [0] * 20))


def test_the_scores_leave_a_stuck_robot_some_of_the_budget():
    switch = gate(budget=Budget(0.001), stuck_steps=4)
    reasons = [switch.intervene(scores(novelty=2)) for _ in range(8)]
    assert reasons == [Reason.NOVEL] * 2 + [0, 0] + [Reason.STUCK] * 2 + [0, 0]
