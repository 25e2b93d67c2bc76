import numpy as np
import pytest

from tests.examples import calibration
from thrifty.budget import Budget, BudgetMode
from thrifty.config import GateConfig
from thrifty.episode import Actor, Episode, Kind, Outcome, Reason
from thrifty.gates import LazyGate, ThriftyGate
from thrifty.loop import run_episode
from thrifty.networks import Assessment, Strays
from thrifty.supervisor import Command, Drive

AGREE = Drive(action=np.array([0.1]), actor=Actor.PERSON, user=7)
DISAGREE = Drive(action=np.array([1.0]), actor=Actor.PERSON, user=7)


class Corridor:
    """The observation is the step number, and the policy's novelty is given for each."""

    def __init__(self, novelties, ending=(True, False, True)):
        self.novelties, self.ending, self.executed = novelties, ending, []

    def reset(self, seed):
        return np.zeros(1), {}

    def step(self, action):
        self.executed.append(action[0])
        is_last = len(self.executed) == len(self.novelties)
        terminated, truncated, success = self.ending if is_last else (False, False, False)
        return np.array([len(self.executed)]), 0, terminated, truncated, {"is_success": success}

    def assess(self, observation):
        novelty = self.novelties[int(observation[0])]
        return Assessment(action=np.zeros(1), novelty=novelty, risk=0, strays=Strays(lazy=novelty))


class Person:
    def __init__(self, answers=(), unasked=None):
        self.answers, self.unasked, self.steps, self.dismissals = (
            list(answers),
            unasked or {},
            [],
            0,
        )

    def watch(self, situation):
        assert len(self.steps) == situation.step, "shown a result that was not yet recorded"
        return self.unasked.pop(situation.step, None)

    def drive(self, situation, reason):
        assert len(self.steps) == situation.step, "shown a result that was not yet recorded"
        return self.answers.pop(0)

    def dismiss(self):
        self.dismissals += 1


def run(corridor, person, gate=None):
    gate = gate or ThriftyGate(
        calibration(),
        lambda: Budget(0.1, BudgetMode.PAPER),
        GateConfig(cede_streak=1, hand_back_steps=1),
    )
    outcome = run_episode(corridor, corridor, gate, person, person.steps.append)
    return Episode.from_steps(person.steps, Kind.ONLINE, outcome)


def test_the_robot_asks_is_driven_until_cede_holds_and_goes_on():
    corridor, person = Corridor([0, 1, 0, 0, 0]), Person([DISAGREE, DISAGREE, AGREE])
    episode = run(corridor, person)
    assert corridor.executed == episode.actions[:, 0].tolist() == [0, 1, 1, 0.1, 0]
    assert episode.actors.tolist() == [0, 1, 1, 1, 0]
    assert episode.users.tolist() == [0, 7, 7, 7, 0]
    assert episode.reasons.tolist() == [0, Reason.NOVEL, 0, 0, 0]
    assert episode.scores[1] == pytest.approx([1, 0, 0.9, 0.9])
    assert (episode.interventions, person.dismissals, episode.success) == (1, 1, True)


def test_lazydagger_executes_a_noisy_action_and_stores_the_clean_one():
    half = Drive(action=np.array([0.5]), actor=Actor.PERSON)
    corridor, gate = Corridor([0, 1, 0, 0]), LazyGate(GateConfig(), np.random.default_rng(0))
    episode = run(corridor, Person([half, AGREE]), gate)
    assert episode.actions[:, 0].tolist() == [0, 0.5, 0.1, 0]
    assert (episode.actions[:, 0] != corridor.executed).tolist() == [False, True, False, False]


def test_a_person_can_take_over_unasked_and_hand_back():
    person = Person([DISAGREE, Command.HAND_BACK], unasked={1: Command.TAKE_OVER})
    episode = run(Corridor([0, 0, 1, 0]), person)
    assert episode.actors.tolist() == [0, 1, 0, 0]
    assert episode.reasons.tolist() == [0, Reason.TAKEOVER, 0, 0]


def test_a_person_who_took_over_keeps_the_robot_although_it_agrees_with_them():
    person = Person([AGREE, AGREE, AGREE, Command.HAND_BACK], unasked={1: Command.TAKE_OVER})
    episode = run(Corridor([0] * 5), person)
    assert (episode.actors.tolist(), person.dismissals) == ([0, 1, 1, 1, 0], 0)


def test_a_request_that_is_handed_straight_back_is_recorded_but_is_no_intervention():
    episode = run(Corridor([1, 0]), Person([Command.HAND_BACK]))
    assert (episode.reasons.tolist(), episode.interventions) == ([Reason.NOVEL, 0], 0)


def test_giving_up_ends_the_episode_with_no_further_step():
    episode = run(Corridor([0, 1, 0]), Person([Command.GIVE_UP]))
    assert (len(episode), episode.outcome) == (1, Outcome.GAVE_UP)


@pytest.mark.parametrize(
    ("ending", "outcome"),
    [
        ((False, True, False), Outcome.TIMEOUT),
        ((True, False, False), Outcome.FAILURE),
        ((False, True, True), Outcome.SUCCESS),
    ],
)
def test_outcomes(ending, outcome):
    assert run(Corridor([0], ending), Person()).outcome is outcome
