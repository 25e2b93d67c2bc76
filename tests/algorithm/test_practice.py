"""The default learner: what it imitates, and when it thinks that help is worth asking for."""

from dataclasses import replace

import numpy as np
import pytest

from tests import examples
from tests.algorithm.tabletop import PARTS, Tabletop
from thrifty._successes import FAR_RISK
from thrifty._track_record import TrackRecord
from thrifty.algorithms import Algorithm
from thrifty.budget import MAX_DEBT, Budget, BudgetMode
from thrifty.config import PRESETS, EnsembleConfig, GateConfig, PracticeConfig
from thrifty.episode import Kind, Outcome, Reason
from thrifty.gates import make_gate
from thrifty.learning import _lessons as lessons
from thrifty.learning.learner import learn
from thrifty.metrics import Tally
from thrifty.policy import dump_policy, load_policy

DEFAULT = replace(PRESETS["default"], classifier=None)
QUICK = replace(DEFAULT, relational=replace(DEFAULT.relational, first_steps=800))
WHOLE = EnsembleConfig(bootstraps=False, max_intervention_weight=1)


def trained(episodes, config=QUICK, previous=None):
    return learn(
        episodes,
        features=None,
        pose=None,
        config=config,
        previous=previous,
        collect_rollouts=lambda *_: [],
        seed=0,
        parts=PARTS,
    )


@pytest.fixture(scope="module")
def shown():
    return Tabletop().demonstrations(5)


@pytest.fixture(scope="module")
def policy(shown):
    return load_policy(dump_policy(trained(shown)), None)


def work(scene, policy, steps, budget, algorithm=Algorithm.THRIFTY):
    episodes = []
    while sum(map(len, episodes)) < steps:
        seed = 100 + len(episodes)
        gate = make_gate(algorithm, policy.calibration, lambda: budget, GateConfig(), None, seed)
        episodes.append(scene.play(policy, gate, seed))
    return episodes, Tally.total(map(Tally.of, episodes))


def test_relations_carry_five_demonstrations_to_goals_on_the_other_side(shown, policy):
    plain = replace(QUICK, relational=None, ensemble=EnsembleConfig(first_steps=800))
    other_side = Tabletop(goal_y=(-0.3, -0.2))
    assert Tabletop().successes(policy) == 20
    assert other_side.successes(policy) >= 15
    assert other_side.successes(trained(shown, plain), 10) <= 2


def test_only_a_policy_with_relations_needs_format_2(shown, policy):
    plain = trained(shown, replace(PRESETS["tiny"], relational=None))
    assert (policy.format_version, plain.format_version) == (2, 1)
    loaded, state = load_policy(dump_policy(plain), None), shown[0].observations[9] + 0.01
    before, after = plain.assess(state), loaded.assess(state)
    assert (after.risk, after.progress) == (before.risk, before.progress)
    assert loaded.calibration.stall_steps == plain.calibration.stall_steps > 0


def test_a_robot_that_succeeds_hardly_asks_until_its_scene_changes(shown, policy):
    budget = Budget(0.01, BudgetMode.CEILING)
    _, tally = work(Tabletop(), policy, 5000, budget)
    assert tally.successes == tally.episodes
    assert tally.interventions <= 15

    moved = Tabletop(handle=(0.04, 0, 0.02))  # Nothing in the observation shows this.
    assert moved.successes(policy, 5) == 0
    helped, tally = work(moved, policy, 200, budget)
    assert all(episode.interventions for episode in helped)
    assert tally.successes == tally.episodes


def test_a_quota_is_spent_even_by_a_robot_that_succeeds(policy):
    _, tally = work(Tabletop(), policy, 1500, Budget(0.02))
    assert tally.interventions == pytest.approx(tally.allowance, abs=7)
    assert tally.intervention_steps < 20, "control returns"


@pytest.mark.parametrize("alpha", [0, 0.002])
def test_a_robot_that_always_fails_keeps_under_its_ceiling(policy, alpha):
    _, tally = work(
        Tabletop(handle=(0.04, 0, 0.02)), policy, 1000, Budget(alpha, BudgetMode.CEILING)
    )
    assert bool(alpha) <= tally.requests <= tally.allowance + MAX_DEBT * bool(alpha)


def test_random_asking_spends_alpha_whatever_happens(policy):
    budget = Budget(0.05, BudgetMode.CEILING)
    _, tally = work(Tabletop(), policy, 1500, budget, Algorithm.RANDOM)
    assert tally.request_rate == pytest.approx(0.05, rel=0.3)


def test_a_stall_is_noticed_with_no_pose_and_help_that_adds_nothing_is_not_asked_for_again(
    shown, policy
):
    budget = Budget(0.5, BudgetMode.CEILING)
    gate = make_gate(Algorithm.THRIFTY, policy.calibration, lambda: budget, GateConfig(), None)
    frozen = policy.assess(shown[0].observations[5])
    assert frozen.risk < FAR_RISK, "the state is familiar"

    def steps_until_it_asks():
        for step in range(100):
            if reason := gate.intervene(replace(examples.situation(), assessment=frozen)):
                assert reason is Reason.STUCK
                while not gate.cede(
                    replace(examples.situation(), assessment=frozen), frozen.action
                ):
                    pass
                return step
        return None

    stall = policy.calibration.stall_steps
    assert [steps_until_it_asks() for _ in range(3)] == [stall, stall, None]
    assert not gate.expects_help


def test_the_inputs_are_rescaled_once_enough_has_been_taught(shown):
    tiny = PRESETS["tiny"]
    first = trained(shown, tiny)
    little = replace(shown[0].only(slice(3)), outcome=Outcome.INTERRUPTED)
    assert trained([*shown, little], tiny, first).ensemble.encoder is first.ensemble.encoder
    far = Tabletop(goal_y=(0.5, 0.6)).demonstrations(2)
    refitted = trained([*shown, *far], tiny, first)
    assert np.abs(refitted.ensemble.encoder.mean - first.ensemble.encoder.mean).max() > 0.1
    assert refitted.fitted_steps == sum(map(len, [*shown, *far]))


def test_of_help_that_failed_only_the_first_steps_are_imitated():
    practice = PracticeConfig(failed_help_steps=2)
    good, bad = examples.episode("rpppp"), examples.episode("ppprrpppp", 1, outcome=Outcome.TIMEOUT)
    labels = lessons.helpful_labels([good, bad], WHOLE, practice)
    np.testing.assert_array_equal(labels.actions, [*good.actions[1:], *bad.actions[[0, 1, 5, 6]]])
    assert len(lessons.helpful_labels([bad], WHOLE, practice).actions) == 7, "there is no other"


def test_its_own_successes_are_imitated_but_not_the_steps_that_led_to_a_request():
    practice = PracticeConfig(before_request_steps=2)
    helped = examples.episode("rrrrpprr")
    episodes = [helped, examples.episode("r" * 9, 1, outcome=Outcome.TIMEOUT)]
    taught = lessons.helpful_labels(episodes, WHOLE, practice)
    labels = lessons.with_own_successes(taught, episodes, practice)
    np.testing.assert_array_equal(labels.actions, helped.actions[[4, 5, 0, 1, 6, 7]])
    assert labels.weights[:, 2:].sum() / labels.weights.sum() == pytest.approx(practice.own_share)


def test_the_memory_keeps_what_was_taught_before_the_robots_own_and_stays_within_its_limit():
    taught = examples.episode("p" * 10, kind=Kind.DEMONSTRATION, outcome=Outcome.UNMARKED)
    own = [examples.episode("r" * 10, seed) for seed in (1, 2, 3)]
    failed = examples.episode("p" * 10, 4, outcome=Outcome.TIMEOUT)
    kept = lessons.remembered([taught, *own, failed], 35)
    assert list(map(id, kept)) == list(map(id, [taught, own[2], own[1]]))
    assert sum(map(len, lessons.remembered([taught, *own], 8))) <= 8


def patience_after(outcomes, kind=Kind.ONLINE):
    """Each letter is an episode: a success, a success with help, a failure, or one cut short."""
    record = TrackRecord()
    endings = {"s": Outcome.SUCCESS, "h": Outcome.SUCCESS, "f": Outcome.TIMEOUT}
    for letter in outcomes:
        record.note(Kind.ONLINE, endings.get(letter, Outcome.INTERRUPTED), letter == "h", False)
    return record.gate_config(GateConfig(), kind).patience


def test_only_a_training_robot_that_mostly_succeeds_alone_is_patient():
    assert [patience_after(each) for each in ("", "s", "s--", "ssh", "s" * 20 + "ffhh")] == [1] * 5
    assert [patience_after(each) for each in ("ss", "sssf", "f" * 20 + "s" * 7)] == [4] * 3
    assert patience_after("s" * 10, Kind.DEPLOYED) == 1


@pytest.mark.parametrize(("mode", "times"), [(BudgetMode.CEILING, 4), (BudgetMode.TOTAL, 1)])
def test_a_patient_robot_still_asks_once_it_has_stalled_for_longer(shown, policy, mode, times):
    budget, config = Budget(1e-9, mode), GateConfig(patience=4)
    gate = make_gate(Algorithm.THRIFTY, policy.calibration, lambda: budget, config, None)
    calm = replace(policy.assess(shown[0].observations[5]), novelty=0.0, risk=0.0)
    stalled = (gate.intervene(replace(examples.situation(), assessment=calm)) for _ in range(999))
    assert list(stalled).index(Reason.STUCK) == times * policy.calibration.stall_steps


def test_each_retry_that_the_supervisor_loses_doubles_the_failures_before_the_next():
    record = TrackRecord()

    def failures_until_a_retry_that_ends_in(outcome):
        failures = 0
        while not record.is_retry_promising:
            record.note(Kind.ONLINE, Outcome.TIMEOUT, was_helped=False, was_retry=False)
            failures += 1
        record.note(Kind.ONLINE, outcome, was_helped=True, was_retry=True)
        return failures

    outcomes = [*[Outcome.TIMEOUT] * 4, Outcome.SUCCESS, Outcome.SUCCESS]
    assert list(map(failures_until_a_retry_that_ends_in, outcomes)) == [1, 2, 4, 8, 8, 1]
