"""A correction waits for as long as its policy's successes, and its late rescues, allow."""

from dataclasses import replace

import numpy as np
import pytest

from tests.algorithm.tabletop import Tabletop
from thrifty._tolerance import Disagreement, tolerance_from
from thrifty.config import CorrectionConfig
from thrifty.episode import Actor, Kind, Outcome
from thrifty.learning._rescues import affordable_margin

STEPS = 80


def discrepancies(rng, drift=0.0):
    """Every episode disagrees wildly as it grasps, and some end before others."""
    each = rng.lognormal(-3 + rng.normal(0, 0.2), 1, rng.integers(STEPS - 10, STEPS + 10))
    each[50:55] += 4
    return each + drift


def first_excess(each, tolerance):
    disagreement = Disagreement(len(tolerance))
    for step, discrepancy in enumerate(each):
        disagreement.note(discrepancy)
        if disagreement.exceeds(tolerance):
            return step
    return None


def test_a_small_lasting_error_is_caught_early_and_a_usual_wild_step_is_not():
    rng = np.random.default_rng(0)
    tolerance = tolerance_from([discrepancies(rng) for _ in range(10)], margin=2)
    usual = [first_excess(discrepancies(rng), tolerance) for _ in range(100)]
    assert usual.count(None) >= 75
    drifting = [first_excess(discrepancies(rng, drift=0.15), tolerance) for _ in range(100)]
    assert all(5 < step < 40 for step in drifting)


def test_successes_that_are_all_alike_tolerate_rounding_and_a_negative_margin_does_not_wait():
    same = [np.zeros(STEPS)] * 3
    assert first_excess(np.full(3 * STEPS, 1e-4), tolerance_from(same, margin=2)) is None
    assert first_excess(same[0], tolerance_from(same, margin=-1)) == 0


def test_the_margin_narrows_with_failures_that_were_rescued_late_and_then_recovers():
    [shown] = Tabletop().demonstrations(1)

    def helped(first_step, outcome):
        actors = np.where(np.arange(len(shown)) < first_step, Actor.ROBOT, Actor.SCRIPT)
        own = {"actors": actors, "proposed_actions": shown.actions}
        return replace(shown, kind=Kind.ONLINE, outcome=outcome, **own)

    def margin(episodes):
        return affordable_margin([shown, *episodes], CorrectionConfig())

    late, early = (helped(step, Outcome.TIMEOUT) for step in (len(shown) - 2, 1))
    saved = helped(len(shown) - 2, Outcome.SUCCESS)
    assert margin([early] * 30) == margin([saved] * 30) == 2
    assert margin([late] * 6) == pytest.approx(0.86)
    assert margin([late] * 100) == -3
    assert margin([late] * 6 + [saved] * 120) == 2
