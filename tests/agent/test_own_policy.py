"""A joined robot on which a lab's own policy acts, before the server has any version for it."""

import threading
import time
from uuid import uuid4

import gymnasium
import numpy as np
import pytest
from msgspec.structs import replace

from robots import protocol
from robots.agent.journal import Journal, read_journal
from robots.protocol import Act, Directive, Grant, Release, Status, Stop
from tests.agent.test_retries import Table
from thrifty.budget import BudgetMode
from thrifty.episode import Kind, Outcome, Reason
from thrifty.errors import ThriftyError


class Chunks:
    """Each action tells its chunk and its place there. `answers` replaces some chunks."""

    def __init__(self, answers=None):
        self.calls, self.answers = 0, answers or {}

    def __call__(self, observation):
        self.calls += 1
        if answer := self.answers.get(self.calls):
            return answer()
        return [[self.calls / 10, place / 10] for place in range(3)]


class Lab:
    """Each time that the robot waits for a person, the next event happens."""

    def __init__(self, joined, folder, policy, table=None, **options):
        self.table, self.folder, self.events = table or Table(), folder, []
        self.robot = joined(self.table, horizon=6, rate_hz=1e9, policy=policy, **options)
        self.robot._screen.wait = lambda _, timeout_s=None: None if timeout_s else self.next()
        self.directive = Directive(
            alpha=0.01,
            policy_version=None,
            lease=None,
            detail="none",
            budget_mode=BudgetMode.CEILING,
        )
        self.direct()

    def next(self):
        return self.events.pop(0)()

    def run(self, *events):
        self.events += events
        kind = self.robot._due_episode(self.robot._link.orders)
        journal = Journal(self.folder, kind, None, self.robot._task)
        self.robot._run_episode(kind, journal)
        assert not self.events
        return read_journal(self.folder / f"{journal.name}.finished")

    def direct(self, **changes):
        self.directive = replace(self.directive, **changes)
        self.robot._link._receive(None, self.directive)

    def claim(self, purpose="help"):
        self.status = protocol.decode(protocol.encode(self.robot._link._status), Status)
        self.direct(lease=Grant(id=uuid4(), purpose=purpose, user=3, scripted=False))

    def key(self, step):
        return lambda: Act(lease=self.directive.lease.id, step=step, action=[1, 0])

    def choose(self, choice):
        return lambda: Release(lease=self.directive.lease.id, choice=choice)


def hold(observation):
    return observation[:2]


def test_it_works_at_once_and_asks_to_be_shown_a_failed_start_only_within_alpha(joined, tmp_path):
    lab = Lab(joined, tmp_path, policy := Chunks())
    episode = lab.run()
    assert (episode.kind, episode.outcome, policy.calls) == (Kind.ONLINE, Outcome.TIMEOUT, 2)
    assert episode.checkpoint == lab.robot._link.hello.checkpoint != ""
    assert episode.alphas.tolist() == [0.01] * 6
    lab.direct(alpha=0.0)
    assert not lab.run().reasons.any()
    lab.direct(alpha=0.01)
    shown = lab.run(lab.claim, *map(lab.key, range(6)))
    assert shown.reasons[0] == Reason.FAILED and shown.supervised.all()


def test_a_demonstration_never_calls_the_policy(joined, tmp_path):
    lab = Lab(joined, tmp_path, policy := Chunks())
    lab.direct(lease=Grant(id=uuid4(), purpose="demonstration", user=3, scripted=False))
    episode = lab.run(*map(lab.key, range(6)), lab.choose("failure"))
    assert (episode.kind, episode.checkpoint, policy.calls) == (Kind.DEMONSTRATION, "", 0)


def raises():
    raise RuntimeError("No\0 GPU\n" + "!" * 999)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (raises, "The policy failed. RuntimeError: No GPU !"),
        (lambda: [1, 2, 3], "The policy returned an array of shape (3,)"),
        (lambda: [np.nan, 0], "The policy returned NaN"),
    ],
)
def test_a_fault_holds_the_robot_and_asks_with_its_cause(joined, tmp_path, answer, cause):
    lab = Lab(joined, tmp_path, Chunks({2: answer}), hold=hold)
    episode = lab.run(lab.claim, lab.choose("hand_back"))
    assert (lab.status.state, lab.status.request.reason) == ("waiting", "broken")
    assert lab.status.request.fault.startswith(cause)
    assert lab.table.calls == ["reset", *["move"] * 3, "hold", *["move"] * 3]
    assert len(episode) == 6 and episode.reasons[3] == Reason.BROKEN


def test_a_stall_asks_and_with_no_hold_action_nothing_is_sent(joined, tmp_path):
    freed = threading.Event()
    lab = Lab(joined, tmp_path, Chunks({2: freed.wait}), policy_timeout_s=0.3)
    episode = lab.run(lab.claim, lab.key(3), lab.choose("give_up"))
    freed.set()
    assert lab.status.request.fault == "The policy took longer than its limit of 0.3 s."
    assert episode.supervised.tolist() == [False] * 3 + [True] and len(lab.table.calls) == 5


def test_stop_does_not_wait_for_a_slow_policy(joined, tmp_path):
    freed = threading.Event()

    def stall():
        lab.robot._latch.stop(Stop(by="ann"))
        freed.wait()

    lab = Lab(joined, tmp_path, Chunks({2: stall}), hold=hold, policy_timeout_s=30)
    began = time.monotonic()
    episode = lab.run()
    freed.set()
    assert time.monotonic() - began < 15 and lab.robot._link._status.state == "held"
    assert (episode.outcome, episode.final_request) == (Outcome.INTERRUPTED, Reason.NONE)
    assert lab.table.calls == ["reset", *["move"] * 3, "hold"]


def test_the_rest_of_a_chunk_is_dropped_after_a_pause(joined, tmp_path):
    def pause():
        lab.direct(paused=True)
        return [[0.1, 0]] * 3

    lab = Lab(joined, tmp_path, Chunks({1: pause}))
    episode = lab.run(lambda: lab.direct(paused=False))
    assert (10 * episode.actions[:, 0]).round().tolist() == [1, 2, 2, 2, 3, 3]


def test_max_step_limits_the_policy_and_that_is_no_correction(joined, tmp_path):
    episode = Lab(joined, tmp_path, lambda _: [1, 1], hold=hold, max_step=0.05).run()
    np.testing.assert_allclose(np.diff(episode.observations[:, 0]), 0.05, atol=1e-6)
    np.testing.assert_allclose(episode.actions, episode.proposed_actions)


def test_an_action_may_be_a_dictionary(joined, tmp_path):
    class Named(Table):
        action_space = gymnasium.spaces.Dict({n: gymnasium.spaces.Box(-2, 2, (1,)) for n in "xy"})

        def step(self, action):
            return super().step(np.concatenate([action["x"], action["y"]]))

    lab = Lab(joined, tmp_path, lambda _: [{"y": [1.5], "x": [-1]}] * 2, Named())
    assert len(lab.run()) == 6 and lab.table.tool.tolist() == [-1, 1.5]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"policy": "python:no_such_module:act"}, "Cannot import no_such_module for"),
        ({"policy": ""}, "cannot begin with"),
        ({"policy": lambda: 0}, "must take one argument"),
        ({"policy": hold, "policy_timeout_s": 0}, "above 0"),
        ({"policy_timeout_s": 1}, "no policy of your own"),
    ],
)
def test_a_bad_policy_is_refused_before_anything_moves(joined, options, cause):
    with pytest.raises(ThriftyError, match=cause):
        joined(table := Table(), **options)
    assert table.calls == []
