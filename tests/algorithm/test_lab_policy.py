"""A lab's own policy in the episode loop: its chunks, its faults, its gate and its correction."""

import threading
from dataclasses import replace
from itertools import compress

import numpy as np
import pytest

from robots._lab_control import LabController
from robots.tasks.loading import load_task
from tests.algorithm.tabletop import BLOCK, GOAL, HAND, PARTS, Tabletop
from thrifty import archive
from thrifty.acting import ChunkPlayer, Percept, PolicyError
from thrifty.budget import Budget, BudgetMode
from thrifty.config import PRESETS, GateConfig
from thrifty.episode import Kind, Outcome, Reason
from thrifty.episode_file import dump_episode, load_episode
from thrifty.gates import FixedGate, Gate, ThriftyGate
from thrifty.learning._correction import _narrow_verdicts, _verdicts
from thrifty.learning._rescues import corrected_steps
from thrifty.learning.learner import learn
from thrifty.pilot import LabPilot
from thrifty.policy import dump_policy, load_policy
from thrifty.supervisor import Command

DEFAULT = replace(PRESETS["default"], classifier=None)
QUICK = replace(DEFAULT, relational=replace(DEFAULT.relational, first_steps=800))


class Counting:
    """Each action tells which chunk it came from, and its place in that chunk."""

    checkpoint = "counting"

    def __init__(self):
        self.chunks = self.resets = 0

    def __call__(self, percept):
        self.chunks += 1
        return [[self.chunks / 100, place / 100, self.resets / 100, -1] for place in range(3)]

    def reset(self):
        self.resets += 1


class Skilled:
    """It carries the block, but with a blind spot it misses one that lies beyond x = 0.52."""

    def __init__(self, is_blind):
        self.is_blind, self.checkpoint = is_blind, f"blind: {is_blind}"

    def __call__(self, percept):
        row = percept.raw
        misjudged = 0.05 * (self.is_blind and row[BLOCK][0] > 0.52 and row[BLOCK][2] < 0.81)
        offset = row[BLOCK] + (misjudged, 0, 0.02) - row[HAND]
        is_near = np.linalg.norm(offset) < 0.015 and not misjudged
        offset = row[GOAL] - row[BLOCK] if is_near and row[3] > 0 else offset
        return np.append(np.clip(30 * offset, -1, 1), 1 if is_near else -1)

    def reset(self):
        pass


class Unsteady(Skilled):
    """Like a network trained on too little, it differs from the supervisor even where it succeeds.

    No state foretells the episodes in which it freezes half way.
    """

    def __init__(self):
        super().__init__(is_blind=False)
        self.rng = np.random.default_rng(0)

    def __call__(self, percept):
        action, (x, y, _) = super().__call__(percept), percept.raw[GOAL]
        is_frozen = int(1e6 * (x + y)) % 5 < 2 and percept.raw[BLOCK][2] > 0.83
        action[:3] = 0 if is_frozen else 0.8 * action[:3] + self.rng.normal(0, 0.15, 3)
        return action


class Interrupted(Tabletop):
    """Its supervisor takes over at step 4, and hands back at step 6."""

    def watch(self, situation):
        return Command.TAKE_OVER if situation.step == 4 else None

    def drive(self, situation, reason):
        return Command.HAND_BACK if situation.step == 6 else super().drive(situation, reason)


def alone(controller, policy, seeds):
    gate = FixedGate(Reason.NONE)
    return [Tabletop().play(LabPilot(controller, 4, policy), gate, s, Kind.ROLLOUT) for s in seeds]


def helped(controller, policy, seeds):
    budget = Budget(0.05, BudgetMode.CEILING)
    gates = (ThriftyGate(policy.calibration, lambda: budget, GateConfig()) for _ in seeds)
    return [Tabletop().play(LabPilot(controller, 4, policy), next(gates), seed) for seed in seeds]


def trained(episodes, controller):
    policy = learn(
        [load_episode(dump_episode(episode)) for episode in episodes],
        features=None,
        pose=None,
        config=QUICK,
        previous=None,
        collect_rollouts=lambda *_: pytest.fail("Our networks are not what works alone."),
        seed=0,
        parts=PARTS,
        checkpoint=controller.checkpoint,
    )
    return load_policy(dump_policy(policy), None)


def successes(episodes):
    return sum(episode.success for episode in episodes)


def without_proposals(episode, steps):
    proposed = np.where(steps[:, None], np.nan, episode.proposed_actions)
    return replace(episode, proposed_actions=proposed)


def test_a_chunk_is_played_out_but_dropped_with_a_reset_at_a_takeover_and_a_hand_back():
    episode = Interrupted(horizon=9).play(LabPilot(Counting(), 4, None), Gate(GateConfig()), 0)
    chunk, place, resets = (100 * episode.proposed_actions[:, :3]).round().T.tolist()
    assert episode.supervised.nonzero()[0].tolist() == [4, 5]
    assert chunk == [1, 1, 1, 2, 2, 3, 5, 5, 5]
    assert place == [0, 1, 2, 0, 1, 0, 0, 1, 2]
    assert resets == [1, 1, 1, 1, 1, 2, 3, 3, 3]
    np.testing.assert_array_equal(episode.actions[6:], episode.proposed_actions[6:])
    assert episode.checkpoint == "counting"


def test_with_no_demonstrations_it_asks_in_its_blind_spot_and_is_corrected_only_there():
    blind, tests = Skilled(is_blind=True), range(1000, 1030)
    watched = alone(blind, None, range(10))
    first = trained(watched, blind)
    before = alone(blind, first, tests)
    assert first.correction is None and 12 <= successes(before) <= 24

    online = helped(blind, first, range(100, 120))
    assert successes(online) == 20
    corrected = trained(watched + online, blind)
    after = alone(blind, corrected, tests)
    assert successes(after) >= 28
    assert max(corrected_steps(e).argmax() for e in after) < corrected.calibration.stall_steps
    untouched = [np.array_equal(e.actions, e.proposed_actions) for e in after]
    were_good = [episode.success for episode in before]
    assert np.mean(np.equal(untouched, were_good)) >= 0.8

    # In real time, a slow policy proposes nothing on most of a person's steps.
    gappy = [without_proposals(e, e.supervised & (np.arange(len(e)) % 5 > 0)) for e in online]
    assert successes(alone(blind, trained(watched + gappy, blind), tests)) >= 28

    other = Skilled(is_blind=True)
    other.checkpoint = "retrained"
    assert successes(alone(other, corrected, tests)) == successes(before)


def test_a_policy_unlike_the_supervisor_is_corrected_only_once_it_is_in_trouble():
    unsteady, tests = Unsteady(), range(1000, 1030)
    episodes = [*Tabletop().demonstrations(5), *alone(unsteady, None, range(10, 15))]
    first = trained(episodes, unsteady)
    were_good = [episode.success for episode in alone(unsteady, first, tests)]
    assert 12 <= sum(were_good) <= 24

    def needless(policy, least_successes):
        after = alone(unsteady, policy, tests)
        assert successes(after) >= least_successes
        return sum(corrected_steps(episode).any() for episode in compress(after, were_good))

    episodes += helped(unsteady, first, range(100, 103))
    early = trained(episodes, unsteady)
    assert early.correction.takes_over
    episodes += (later := helped(unsteady, early, range(200, 220)))
    assert successes(later) == 20
    calibrated = trained(episodes, unsteady)
    assert calibrated.correction.tolerance[-1] < 0
    assert calibrated.calibration.stall_steps <= first.calibration.stall_steps + 2
    assert needless(early, sum(were_good) + 3) <= 3 and needless(calibrated, 28) <= 3

    arrays, fields = archive.unpack("policy", 2, dump_policy(early))
    del arrays["tolerance"], fields["takes_over"]  # A released file lacks these, and never waits.
    assert needless(load_policy(archive.pack("policy", 2, arrays, fields), None), 0) > 10


def test_a_policy_that_is_right_is_never_corrected_and_our_ensemble_is_a_policy_too():
    whole = Skilled(is_blind=False)
    episodes = [*Tabletop().demonstrations(5), *alone(whole, None, range(10, 15))]
    episodes.append(Interrupted().play(LabPilot(whole, 4, None), Gate(GateConfig()), 20))
    policy = trained(episodes, whole)
    assert episodes[-1].interventions == 1 and policy.correction is None
    [as_lab] = alone(policy.ensemble, None, [7])
    as_ours = Tabletop().play(policy, FixedGate(Reason.NONE), 7)
    np.testing.assert_allclose(as_lab.actions, as_ours.actions, atol=1e-5)


@pytest.mark.parametrize("verdicts", [_verdicts, _narrow_verdicts])
def test_steps_before_help_get_no_verdict_if_the_policy_proposed_nothing_during_it(verdicts):
    episode = Interrupted().play(LabPilot(Skilled(is_blind=False), 4, None), Gate(GateConfig()), 0)
    unknown = without_proposals(episode, episode.supervised)
    wrong, right = verdicts(unknown, np.ones(len(episode), bool), QUICK.correction)
    assert not wrong.any() and right.nonzero()[0].tolist() == list(range(6, len(episode)))


def raises(observation):
    raise KeyError("wrist")


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (raises, "The policy failed. KeyError: 'wrist'"),
        (lambda _: np.zeros(3), r"an array of shape \(3,\), and not an action of shape \(5,\)"),
        (lambda _: np.zeros((1, 2, 5)), r"an array of shape \(1, 2, 5\)"),
        (lambda _: np.zeros((0, 5)), r"an array of shape \(0, 5\)"),
        (lambda _: None, "returned None"),
        (lambda _: "left", "returned 'left'"),
        (lambda _: [[0] * 5, [np.nan] * 5], "NaN or infinity"),
    ],
)
def test_a_fault_names_its_cause(function, cause):
    controller = LabController(function, load_task("peg_insertion"))
    with pytest.raises(PolicyError, match=cause):
        controller(Percept(raw=None, readings={}, observation=np.zeros(0)))


def test_a_late_answer_is_never_used_and_actions_stay_within_bounds():
    answers, may_answer = iter([9, 0.25, 0.5]), threading.Event()

    def slow_the_second_time(observation):
        if (answer := next(answers)) == 0.25:
            may_answer.wait()
        return np.full(5, answer)

    controller = LabController(slow_the_second_time, load_task("peg_insertion"), timeout_s=0.5)
    player, percept = ChunkPlayer(controller, 5), Percept(raw=0, readings={}, observation=None)
    assert player.propose(percept).action[0] == 1
    assert player.propose(percept).fault == "The policy took longer than its limit of 0.5 s."
    assert player.propose(percept).fault == "The policy still has not answered."
    may_answer.set()
    controller._latest.result()
    assert player.propose(percept).action[0] == 0.5


def test_a_broken_policy_asks_and_takes_control_again_once_it_is_sound():
    class Flaky(Skilled):
        def __call__(self, percept):
            is_on_the_way_down = 0.9 < percept.raw[HAND][2] < 0.95 and percept.raw[3] < 0
            return super().__call__(percept) * (np.nan if is_on_the_way_down else 1)

    policy = trained(Tabletop().demonstrations(5), Flaky(False))
    [episode] = helped(Flaky(False), policy, [0])
    [(start, stop)] = episode.intervention_bounds
    assert episode.reasons[start] == Reason.BROKEN and stop < len(episode) and episode.success
    [unaided] = alone(Flaky(False), policy, [0])
    assert (unaided.outcome, len(unaided)) == (Outcome.FAILURE, start)
