import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.examples import calibration
from thrifty.budget import Budget, BudgetMode
from thrifty.config import GateConfig
from thrifty.episode import Reason
from thrifty.gates import ThriftyGate
from thrifty.networks import Assessment
from thrifty.thresholds import Calibration

AGREE, DISAGREE = np.array([0.3, 0.3]), np.array([0.4, 0.4])  # 0.18 and 0.32 from (0, 0).
SCORES = st.lists(st.floats(0, 1), min_size=1, max_size=50).map(np.sort)


def gate(alpha=0.1, **config):
    return ThriftyGate(calibration(), lambda: Budget(alpha, BudgetMode.PAPER), GateConfig(**config))


def scores(novelty=0.0, risk=0.0, action=(0, 0)):
    return Assessment(action=np.array(action, float), novelty=novelty, risk=risk)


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
def test_a_broken_score_asks_whatever_else_holds_and_never_cedes(broken):
    trusting = gate(0, cede_streak=1)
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
