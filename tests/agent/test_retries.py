"""When a robot asks to be shown a failed start, and how a real one has its scene set up again."""

from uuid import uuid4

import gymnasium
import numpy as np
import pytest
from msgspec.structs import replace

from robots.agent._retries import Retries
from robots.agent.journal import Journal, read_journal
from robots.protocol import Act, Directive, Grant, Release, Stop
from robots.tasks.loading import load_task
from tests import examples
from thrifty.algorithms import Algorithm
from thrifty.budget import Budget, BudgetMode
from thrifty.episode import Actor, Kind, Outcome, Reason
from thrifty.gates import FixedGate
from thrifty.retry import RetryGate

HORIZON = 3


class Table(gymnasium.Env):
    """A tool, and a cube that only a person moves. It never succeeds, and logs every call."""

    observation_space = gymnasium.spaces.Box(-9, 9, (4,))
    action_space = gymnasium.spaces.Box(-1, 1, (2,))

    def __init__(self):
        self.cube, self.calls = [1, 1], []

    def reset(self, **_):
        self.calls.append("reset")
        self.tool = np.float32([0.25, 0.5])
        return np.float32([*self.tool, *self.cube]), {"sentence": "Push the cube."}

    def step(self, action):
        self.calls.append("hold" if np.allclose(action, self.tool) else "move")
        self.tool = action
        return np.float32([*self.tool, *self.cube]), 0, False, False, {"is_success": False}

    def render(self):
        return np.full((24, 32, 3), 100, np.uint8)


class Lab:
    """A joined robot that has failed once. Each time that it waits, the next event happens."""

    def __init__(self, joined, folder, table, **options):
        self.table, self.folder, self.events, self.step = table, folder, [], 0
        self.robot = robot = joined(table, horizon=HORIZON, rate_hz=1e9, **options)
        robot._policy, robot._supervisor.policy_version = examples.policy(), 1
        robot._gate, robot._screen.wait = lambda _: FixedGate(Reason.NONE), self._wait
        self.directive = Directive(
            alpha=0.01, policy_version=1, lease=None, detail="none", budget_mode=BudgetMode.CEILING
        )
        self.direct()
        assert self.run().outcome is Outcome.TIMEOUT
        table.cube, table.calls = [5, 5], []  # Where the attempt left it.

    def _wait(self, orders, timeout_s=None):
        self.timeout_s = timeout_s
        return self.events.pop(0)() if self.events or timeout_s is None else None

    def run(self, *events):
        self.events += events
        journal = Journal(self.folder, Kind.ONLINE, 1, self.robot._task)
        self.robot._run_episode(Kind.ONLINE, journal)
        assert not self.events and not self.robot._screen._start_picture
        return read_journal(self.folder / f"{journal.name}.finished")

    def direct(self, **changes):
        self.directive = replace(self.directive, **changes)
        self.robot._link._receive(None, self.directive)

    def claim(self):
        assert self.robot._link._status.request.wants_demonstration
        assert self.robot._screen._start_picture
        self.direct(lease=Grant(id=uuid4(), purpose="help", user=3, scripted=False))

    def leave(self):
        self.direct(lease=None)

    def set_up(self):
        self.table.cube = [1, 1]

    def key(self):
        self.step += 1
        return Act(lease=self.directive.lease.id, step=self.step - 1, action=[1, 0])

    def choose(self, choice):
        return lambda: Release(lease=self.directive.lease.id, choice=choice)


@pytest.fixture
def lab(joined, tmp_path):
    return Lab(joined, tmp_path, Table(), hold=lambda observation: observation[:2])


def test_the_first_observation_is_of_the_scene_as_the_person_set_it_up(lab):
    episode = lab.run(lab.claim, lab.choose("keep"), lab.set_up, *[lab.key] * HORIZON)
    assert lab.table.calls == ["reset", "hold", "hold", *["move"] * HORIZON]
    assert episode.observations[0].tolist() == [0.25, 0.5, 1, 1]
    assert episode.actors.tolist() == [Actor.PERSON] * HORIZON
    assert (episode.reasons[0], episode.interventions) == (Reason.FAILED, 1)
    assert episode.sentence == "Push the cube."
    assert lab.robot._budget.balance == pytest.approx(0.01 - 1)


def test_its_replay_is_of_the_attempt_that_failed(lab):
    lab.run(lab.claim, lab.choose("give_up"))
    assert lab.robot._supervisor._flashback._kept[-1].situation.step == HORIZON - 1


def test_a_person_who_declines_may_have_changed_the_scene(lab):
    episode = lab.run(lab.claim, lab.set_up, lab.choose("hand_back"))
    assert episode.observations[0].tolist() == [0.25, 0.5, 1, 1]
    assert (set(episode.actors), episode.interventions) == ({Actor.ROBOT}, 0)


@pytest.mark.parametrize(("setting", "moves"), [("go_on", HORIZON), ("end_episode", 0)])
def test_an_unanswered_request_follows_the_robots_setting(lab, setting, moves):
    lab.direct(when_unanswered=setting, patience_s=0)
    episode = lab.run()
    assert lab.table.calls == ["reset", *["move"] * moves]
    assert episode.reasons[0] == Reason.FAILED if moves else episode is None


def test_it_runs_out_of_no_patience_once_a_person_may_be_in_the_scene(lab):
    def still_waits():
        assert (lab.timeout_s, lab.table.calls) == (None, ["reset"])

    def grow_impatient():
        lab.direct(when_unanswered="go_on", patience_s=0)

    lab.run(lab.claim, grow_impatient, lab.leave, still_waits, lab.claim, lab.choose("give_up"))


@pytest.mark.parametrize("when", ["setting up", "looking"])
def test_stop_holds_the_robot_before_the_first_key_moves_it(lab, when):
    def stop():
        lab.robot._latch.stop(Stop(by="admin"))

    def key_and_stop():
        step = lab.table.step
        lab.table.step = lambda action: (stop(), step(action))[1]
        return lab.key()

    assert lab.run(lab.claim, stop if when == "setting up" else key_and_stop) is None
    assert "move" not in lab.table.calls


def test_a_key_does_not_outlast_a_lease_that_ends_during_the_look(lab):
    def key_and_leave():
        step = lab.table.step
        lab.table.step = lambda action: (lab.leave(), step(action))[1]
        return lab.key()

    assert lab.run(lab.claim, key_and_leave, lab.claim, lab.choose("give_up")) is None
    assert "move" not in lab.table.calls


def test_a_robot_with_no_picture_of_its_start_is_not_held_and_does_not_ask(joined, tmp_path):
    table = Table()
    table.render = lambda: 1 / 0
    lab = Lab(joined, tmp_path, table, hold=lambda observation: observation[:2])
    assert not lab.run().reasons.any()


def test_a_robot_that_nobody_may_drive_does_not_ask(joined, tmp_path):
    assert not Lab(joined, tmp_path, Table(), action_kinds="place").run().reasons.any()


def test_it_asks_once_for_each_version_and_only_while_it_trains_under_a_ceiling():
    retries, ceiling = Retries(is_real=False), Budget(0.01, BudgetMode.CEILING)

    def fails(version, kind=Kind.ONLINE, budget=ceiling):
        failed = retries.due(kind, version, Algorithm.THRIFTY, budget)
        attempt = retries.begin(kind, version, failed)
        retries.note_outcome(Outcome.TIMEOUT)
        assert not failed or attempt.seed == failed.seed
        return bool(failed)

    assert [fails(version) for version in (1, 1, 1, 1, 2, 2, 2, 3, 4, 4, 4)] == [
        *(False, True, False, False),
        *(False, True, False),  # Version 2 may have learnt what version 1 last failed at.
        *(False, True, False, False),
    ]
    assert not any([fails(5), fails(5, budget=Budget(0.01)), fails(5, Kind.DEPLOYED), fails(5)])
    assert fails(5)


def test_a_simulator_that_ignores_its_seed_is_named_once(caplog):
    retries = Retries(is_real=False)
    failed = retries.begin(Kind.ONLINE, 1, None)
    retries.note_start(np.zeros(2), None)
    for start, warnings in [(0, 0), (1, 1), (2, 1)]:
        retries.begin(Kind.ONLINE, 1, failed)
        retries.note_start(np.full(2, start), None)
        assert caplog.text.count("for the same seed") == warnings


def test_a_robot_that_is_handed_back_asks_as_usual_again():
    gate = RetryGate(lambda: Budget(0.01), FixedGate(Reason.STUCK))
    assert gate.intervene(examples.situation()) is Reason.FAILED
    gate.handed_back()
    assert gate.intervene(examples.situation()) is Reason.STUCK


@pytest.mark.parametrize(
    "name",
    [
        "peg_insertion",
        "block_stacking",
        "cable_routing",
        "gymnasium:Pendulum-v1",
    ],
)
def test_a_seed_restores_a_simulators_start_after_an_attempt(name):
    with load_task(name).simulator() as env:

        def attempt(seed):
            start = env.reset(seed=seed)[0].copy()
            return start, [env.step(np.full(env.action_space.shape, 0.5))[0] for _ in range(3)][-1]

        other, first, again = attempt(1), attempt(2), attempt(2)
    np.testing.assert_allclose(again, first, atol=1e-6)
    assert not np.array_equal(other[0], first[0])
