"""A robot with its own clock: its driver's input, its holds, and what it records."""

import threading

import gymnasium
import numpy as np
import pytest

from robots.agent import journal as journals
from robots.protocol import Stop
from tests.agent.virtual_time import PERIOD_S, Joints, Session, World
from thrifty.acting import PolicyError
from thrifty.episode import Actor, Kind, Outcome, Reason
from thrifty.episode_file import dump_episode, load_episode
from thrifty.errors import ThriftyError


@pytest.fixture
def world(monkeypatch):
    return World(monkeypatch)


@pytest.fixture
def start(joined, world, tmp_path):
    def start(**options):
        session = Session(joined, world, tmp_path, **options)
        if "policy" not in options:
            session.claim("demonstration")
        return session

    return start


def assert_on_time(env):
    assert np.allclose(np.diff(env.times[:-1]), PERIOD_S)  # The last step is the final hold.


def test_one_input_lasts_for_several_ticks_and_expires_within_250_ms(start):
    session = start()
    session.send(0.51, [1, 0])
    episode, env = session.run(2), session.env
    assert_on_time(env)
    assert len(episode) == len(env.moved_at()) >= 5
    assert env.moved_at()[-1] + PERIOD_S < 0.51 + 0.25
    assert (episode.actors == Actor.PERSON).all()
    assert [session.view_at(s).real_time.holding for s in (0.4, 0.6, 1)] == ["idle", "", "expired"]
    assert (session.view_at(1.01).step, session.view.real_time.steps) == (31, len(episode))


def test_the_newest_input_wins_and_letting_go_holds_at_once(start):
    session = start()
    session.send(0.11, [1, 0])
    session.send(0.12, [-1, 0])
    session.send(0.21, [0, 0], input="none")
    session.send(0.51, [0, 1])  # A tap between two ticks.
    session.send(0.52, [0, 0], input="none")
    session.run(1)
    assert np.allclose(session.env.sent[-1], [-3, 1])


def test_holding_is_left_out_but_each_step_keeps_its_own_picture_time_and_age(start):
    session = start()
    session.stream(0.11, 0.2, [1, 0], delay_s=0.05)
    session.stream(1.11, 1.2, [1, 0], delay_s=0.05)
    episode = load_episode(dump_episode(session.run(2)))
    ticks = np.flatnonzero(session.env.moves())
    assert np.diff(ticks).max() > 20
    assert np.asarray(episode.readings["top"])[:, 0, 0, 0].tolist() == ticks.tolist()
    assert episode.videos["top"][-1][0, 0, 0] == ticks[-1] + 1
    assert np.allclose(episode.times, (ticks - 1) * PERIOD_S)
    assert episode.picture_ages[0] == pytest.approx(2 * PERIOD_S)
    assert episode.picture_ages.max() > 0.2


@pytest.mark.parametrize("held_up_s", [0.3, 0.5, 3, 8])
def test_input_that_was_held_up_moves_nothing(start, held_up_s):
    session = start()
    session.send(0.11, [0, 1])
    session.send(0.61, [1, 0], delay_s=held_up_s)
    session.run(9)
    assert not session.env.moves(0).any() and session.env.moves(1).any()
    assert session.view_at(0.7 + held_up_s).real_time.holding == "late"


@pytest.mark.parametrize(("delay_s", "speed"), [(0.2, 1), (0.34, 0.625), (0.46, 0)])
def test_a_steady_delay_slows_the_robot_and_then_holds_it(start, delay_s, speed):
    session = start()
    session.stream(0.11, 2, [1, 0], delay_s=delay_s)
    session.run(2)
    assert session.env.moves()[-5] == pytest.approx(speed)
    assert session.view_at(1.5).real_time.delay_ms == pytest.approx(1000 * delay_s + 10)


def test_a_joint_that_sags_does_not_sink_while_it_rests(start, world):
    session = start(env=Joints(world, sag=0.3))
    session.stream(1, 2, [1, 0])
    session.run(3)
    assert session.env.sent[-1][0] > 10
    assert np.allclose(session.env.moves(1), 0)


def test_waiting_uses_up_no_time_limit(start, world):
    env = Joints(world)
    session = start(env=gymnasium.wrappers.TimeLimit(env, 10))
    session.stream(2, 3, [1, 0])
    world.after(2.9, lambda: session.release("discard"))
    kind = session.robot._due_episode(session.link.orders)
    journal = journals._BackgroundJournal(session.folder, kind, None, session.robot._task)
    assert (session.robot._play(kind, journal), journal.steps) == (Outcome.UNMARKED, 10)
    journal.discard()


def test_a_robot_that_is_sent_speeds_is_sent_zero_on_stop(start, world):
    session = start(hold=None, max_step=None, action_kinds="change")
    session.stream(0.01, 1, [1, 0])
    world.after(0.5, lambda: session.robot._latch.stop(Stop(by="admin")))
    assert session.run(2).outcome is Outcome.INTERRUPTED
    assert [action[0] for action in session.env.sent[-2:]] == [100, 0]
    assert session.env.times[-1] == pytest.approx(0.5, abs=0.01)


def test_the_way_to_the_start_keeps_the_cameras_live_and_obeys_stop(start, world):
    env, moved_at = Joints(world), []
    env.prepare_episode = lambda _: (moved_at.append(world.now - 100) for _ in range(100))
    session = start(env=env)
    world.after(0.51, lambda: session.robot._latch.stop(Stop(by="admin")))
    assert session.run(2) is None
    assert 0.49 < moved_at[-1] < 0.51 and len(session.views) == len(moved_at) < 18


@pytest.mark.parametrize("kind", ["places", "leader"])
def test_a_leader_takes_over_only_from_nearby_and_eases_in(start, kind):
    session = start(leader=lambda: [40, 0])
    offset = 0.4 if kind == "leader" else 0
    session.stream(0.01, 1, [0.4 - offset, 0], input=kind)
    session.send(1.01, [0.015 - offset, 0], input=kind)
    session.stream(1.04, 2, [0.4 - offset, 0], input=kind)
    session.run(2)
    state, moves = session.view_at(0.9).real_time, session.env.moves()
    assert (state.holding, state.place, state.leader) == ("apart", (0, 0), (0.4, 0))
    assert session.env.moved_at()[0] > 1
    assert moves[moves > 0][0] < 0.2 and moves.max() == pytest.approx(1)


def test_a_leader_that_is_gone_holds_the_robot(start, world):
    session = start(leader=lambda: [world.now - 100, 0] if world.now < 101 else None)
    session.stream(0.01, 2, [0, 0], input="leader")
    session.run(2)
    assert 0.9 < session.env.moved_at()[-1] <= 1
    assert session.view_at(1.5).real_time.holding == "leader"


class Ramp:
    """Plans to go up by 0.5 at each step, from where the robot was."""

    def __init__(self, world, latency_s, size):
        self.world, self.latency_s, self.size, self.resets = world, latency_s, size, 0
        self.asked_at, self.error = [], None

    def __call__(self, percept):
        self.asked_at.append(self.world.now - 100)
        self.world.sleep(self.latency_s)
        if self.error:
            raise self.error
        return (percept.raw["joints"] + np.outer(np.arange(1, self.size + 1), [0.5, 0])) / 100

    def reset(self):
        self.resets += 1

    checkpoint = "ramp"


def with_ramp(start, world, latency_s, size):
    session = start(policy=lambda _: None)
    session.robot._controller = ramp = Ramp(world, latency_s, size)
    return session, ramp


@pytest.mark.parametrize(("latency_s", "size"), [(0.002, 1), (0.002, 10), (0.06, 8), (0.3, 25)])
def test_a_chunk_is_computed_while_the_last_one_plays(start, world, latency_s, size):
    session, _ = with_ramp(start, world, latency_s, size)
    episode = session.run(4)
    moves = session.env.moves()[:-1]
    assert np.allclose(np.diff(session.env.times[1:-1]), PERIOD_S)
    assert np.allclose(moves[np.flatnonzero(moves)[0] :], 0.5)
    assert np.isfinite(session.view_at(3).robot_action).all()
    assert len(episode) > 105 and np.isnan(episode.picture_ages).all()


def test_a_slow_policy_with_no_chunks_makes_the_robot_hold_and_no_step_late(start, world):
    session, _ = with_ramp(start, world, 0.11, 1)
    episode = session.run(2)
    assert np.allclose(np.diff(session.env.times[1:-1]), PERIOD_S)
    assert len(episode) == len(session.env.moved_at()) == 14
    assert "policy" in {view.real_time.holding for _, view in session.views}


def test_a_takeover_drops_the_chunk_and_the_hand_back_eases_in(start, world):
    session, ramp = with_ramp(start, world, 0.1, 50)
    world.after(1, session.claim)
    session.stream(1.51, 2, [-1, 0])
    world.after(3, lambda: session.release("hand_back"))
    episode, env = session.run(4), session.env
    after = env.moves()[np.array(env.times) > 3]
    assert not [at for at in ramp.asked_at if 1 < at < 1.5] and ramp.resets == 3
    assert after.min() == 0 and after[after > 0][0] < 0.2 and after.max() < 1
    assert episode.reasons[episode.supervised][0] == Reason.TAKEOVER
    assert episode.interventions == 1


def test_a_pause_drops_the_chunk(start, world):
    session, ramp = with_ramp(start, world, 0.1, 100)
    world.after(1, lambda: session.direct(paused=True))
    world.after(2, lambda: session.direct(paused=False))
    session.run(3)
    assert not [at for at in session.env.moved_at() if 1.01 < at < 2.1]
    assert len(ramp.asked_at) == ramp.resets == 2 and len(session.env.times) > 88


def test_a_policy_that_fails_makes_it_hold_and_ask_with_the_cause_on_show(start, world):
    session, ramp = with_ramp(start, world, 0.1, 20)
    world.after(1, lambda: setattr(ramp, "error", PolicyError("No GPU.")))
    world.after(2.9, lambda: setattr(session, "status", session.link._status))
    assert session.run(3).final_request is Reason.BROKEN
    assert (session.status.state, session.status.request.fault) == ("waiting", "No GPU.")
    assert (session.view_at(2.9).fault, session.view.real_time.holding) == ("No GPU.", "waiting")
    assert ramp.asked_at[-1] < 1.7 and len(session.env.times) > 88


def test_patience_runs_out_across_ticks(start, world):
    session, ramp = with_ramp(start, world, 0.1, 20)
    session.direct(when_unanswered="end_episode", patience_s=1)
    world.after(1, lambda: setattr(ramp, "size", 0))
    assert session.run(9).outcome is Outcome.UNANSWERED
    assert 2 < session.env.times[-1] < 3


def test_a_stalled_disk_delays_no_step_and_loses_none(start, monkeypatch):
    session, may_write = start(), threading.Event()
    monkeypatch.setattr(journals.os, "fsync", lambda _: may_write.wait())
    session.stream(0.01, 1, [1, 0])
    session.world.after(1.9, may_write.set)
    assert len(session.run(2)) == len(session.env.moved_at()) > 30


def test_a_journal_that_cannot_keep_up_or_fails_says_so(start, tmp_path, monkeypatch):
    session = start()
    session.stream(0.01, 1, [1, 0])
    journal = journals._BackgroundJournal(tmp_path, Kind.DEMONSTRATION, None, session.robot._task)
    may_write = threading.Event()
    journal._write = lambda _: may_write.wait() and 1 / 0
    session.world.after(0.5, lambda: monkeypatch.setattr(journals, "_MAX_BACKLOG_S", 0))
    assert session.robot._play(Kind.DEMONSTRATION, journal) is Outcome.UNMARKED
    may_write.set()
    with pytest.raises(ZeroDivisionError):
        journal.finish(Outcome.UNMARKED)
    journal.discard()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"real_time": True}, "needs a rate"),
        ({"real_time": True, "rate_hz": 2}, "5 to 200 steps a second, not 2"),
        ({"leader": list}, "needs real_time=True"),
        ({"real_time": True, "rate_hz": 30, "leader": list}, "needs hold and max_step"),
    ],
)
def test_bad_options_are_refused_before_anything_moves(joined, world, options, cause):
    with pytest.raises(ThriftyError, match=cause):
        joined(env := Joints(world), **options)
    assert not env.sent
