"""No key makes a robot jump."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box
from hypothesis import given
from hypothesis import strategies as st

import robots
from robots.actions import FaultError
from robots.agent.guarded_env import GuardedEnv
from robots.agent.latch import Latch
from robots.agent.real import RealRobot
from robots.protocol import Directive, Stop
from robots.tasks import places
from robots.tasks.adapter import AdaptedEnv
from robots.tasks.key_map import numbered_axes
from robots.tasks.spec import ActionRange
from tests import examples
from thrifty.algorithms import Algorithm
from thrifty.episode import Episode, Kind
from thrifty.episode_file import MAX_STEPS
from thrifty.errors import ThriftyError

NOWHERE = {"server": "http://127.0.0.1:1", "token": "unused"}


class Follower(gymnasium.Env):
    """It goes half-way to each target. Its observation begins with two other numbers."""

    def __init__(self, low=(0, 0), high=(512, 512), start=(100, 400)):
        self.action_space = Box(np.float32(low), np.float32(high))
        self.observation_space = Box(-np.inf, np.inf, (2 + len(low),))
        self.start, self.sent = start, []

    def reset(self, **_):
        self.place = np.array(self.start, float)
        return np.array([256, 0, *self.place]), {}

    def step(self, action):
        self.sent.append(action.tolist())
        self.place = (self.place + action) / 2
        return np.array([256, 0, *self.place]), 0, False, False, {}

    def render(self):
        return np.zeros((30, 40, 3), np.uint8)


def hold(observation):
    return observation[2:]


def adapted(inner, **options):
    (env := AdaptedEnv(inner, 1000, **options)).reset()
    return env


def press(env, *keys):
    env.step(env.steering.from_keys(np.array(keys, float)))
    return env.inner.sent[-1]


@pytest.fixture
def joined(monkeypatch, tmp_path):
    """Return the robot that `robots.join` would run."""
    made = []
    monkeypatch.setenv("THRIFTY_HOME", str(tmp_path))
    monkeypatch.setattr(RealRobot, "run", lambda robot: made.append(robot))
    return lambda env, **options: robots.join(env, "dataset:a", **NOWHERE, **options) or made[-1]


@given(st.data())
def test_no_action_goes_past_the_cap_and_untouched_axes_stay(data):
    def numbers(least, most):
        return np.array(data.draw(st.lists(st.floats(least, most), min_size=3, max_size=3)))

    low, span, cap = numbers(-200, 200), numbers(1, 400), numbers(0.01, 50)
    inner = Follower(low, low + span, low + span * numbers(0, 1))
    env = adapted(inner, hold=hold, max_step=cap)
    for _ in range(3):
        place, keys = inner.place, numbers(-1, 1) * [1, 0, 1]
        moved = press(env, *keys) - place
        assert (np.abs(moved) <= np.abs(keys) * cap + 1e-3).all() and (moved * keys > -1e-3).all()
        place = inner.place
        env.step(numbers(-1, 1))  # As a policy would.
        assert (np.abs(inner.sent[-1] - place) <= cap + 1e-3).all()


def test_a_simulator_of_places_is_nudged_with_no_hold_given():
    env = robots.CustomTask(make_env=Follower).simulated("own").simulator()
    env.reset()
    for _ in range(20):
        press(env, 1, 0)
    assert env.inner.place == pytest.approx([100 + 20 * 5.12, 400])


def test_with_no_hold_no_key_is_zero_and_a_key_spans_the_range():
    env = adapted(Follower((-0.5, 0), (1, 1), (0, 0)))
    assert [press(env, *keys) for keys in [(0, 0), (1, -1), (-1, 0.5)]] == [
        [0, 0],
        [1, 0],
        [-0.5, 0.5],
    ]


def test_a_gripper_stays_until_its_key_is_pressed_and_then_goes_all_the_way():
    slide, grip = numbered_axes(2)
    inner = Follower((-100, 0), (100, 100), (0, 70))
    env = adapted(inner, hold=hold, max_step=10, axes=(slide, replace(grip, latched=True)))
    shown = env.steering.as_keys(examples.situation()).last_action[1]
    assert press(env, 1, shown) == [10, 70]
    assert press(env, 0, -shown) == [5, 60]
    for _ in range(30):
        press(env, 0, -shown)
    assert inner.place[1] < 0.1


def test_the_page_shows_what_the_policy_would_do_as_keys():
    env = adapted(Follower(), hold=hold, max_step=10)
    wanted = examples.situation(action=env.range.to_unit(np.array([105, 300])))
    assert env.steering.as_keys(wanted).assessment.action == pytest.approx([0.5, -1])


@pytest.mark.parametrize(
    ("given_hold", "cause"),
    [
        (lambda _: [np.nan, 0], "2 finite numbers"),
        (lambda _: [1, 2, 3], "2 finite numbers"),
        (lambda row: row["joints"], r"hold\(\) failed. IndexError"),
        (lambda _: [100, 900], "column 2 of the action at 900, which is outside"),
    ],
)
def test_a_bad_hold_moves_nothing(given_hold, cause):
    env = GuardedEnv(adapted(inner := Follower(), hold=given_hold), Latch(lambda: None))
    env.reset()
    with pytest.raises(FaultError, match=cause):
        env.step(np.zeros(2))
    env.end_episode(hold_still=True)
    assert inner.sent == []


def test_a_reading_that_is_no_number_is_a_fault():
    env = GuardedEnv(adapted(inner := Follower()), Latch(lambda: None))
    inner.place[0] = np.nan
    with pytest.raises(FaultError, match="not finite"):
        env.step(np.zeros(2))


def test_a_stop_outlives_the_process_and_only_its_own_resume_ends_it(tmp_path):
    def started():
        (latch := Latch(lambda: None)).keep_in(tmp_path / "stopped")
        return latch

    def resuming(hold):
        return Directive(alpha=0, policy_version=1, lease=None, detail="none", resumed=hold.id)

    (first := started()).stop(Stop(by="admin"))
    env = GuardedEnv(AdaptedEnv(inner := Follower(), 10, hold=hold), second := started())
    assert not second.follow(resuming(first.hold))
    for call in (env.reset, lambda: env.step(np.zeros(2))):
        with pytest.raises(FaultError):
            call()
    assert not hasattr(inner, "place") and inner.sent == []
    seen = second.hold
    second.lose_link()
    assert not second.follow(resuming(seen)) and second.hold.cause == "admin pressed Stop."
    assert second.follow(resuming(second.hold)) and not started().hold


@pytest.mark.parametrize("bound", [np.inf, np.finfo(np.float32).max])
def test_an_action_with_no_bounds_is_refused(bound):
    with pytest.raises(ThriftyError, match=r"Column 2 of its action .* Give the action Box"):
        robots.join(Follower((0, 0), (1, bound)), "dataset:a", **NOWHERE)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_step": 1}, "max_step needs hold"),
        *(({"hold": hold, "max_step": bad}, "above 0") for bad in (0, np.nan, [1] * 3, "far")),
    ],
)
def test_a_bad_cap_is_refused(options, cause):
    with pytest.raises(ThriftyError, match=cause):
        robots.join(Follower(), "dataset:a", **NOWHERE, **options)


def test_join_says_that_zero_means_stay_and_states_its_rate_and_limit(joined, caplog):
    hello = joined(Follower((-1, -1), (1, 1)), rate_hz=30, horizon=10**7)._link.hello
    assert (hello.is_real, hello.places, hello.description.rate_hz) == (True, None, 30)
    assert hello.description.horizon == MAX_STEPS
    assert "zero to mean stay" in caplog.text and f"end at {MAX_STEPS:,} steps" in caplog.text


def test_lazydagger_adds_no_noise_on_a_real_robot(joined):
    robot = joined(Follower(), hold=hold)
    robot._policy, robot._algorithm = examples.policy(), Algorithm.LAZY
    assert robot._gate(Kind.ONLINE).executed(np.array([0.5, 0])).tolist() == [0.5, 0]


@pytest.mark.parametrize(
    ("low", "high", "observed", "is_place"),
    [
        (-1, 1, [(-1, 1)], False),
        (-0.02, 0.02, [(-0.5, 0.5)], False),
        (-2, 2, [], False),
        (-10, 10, [], False),
        (0, 1, [], True),
        (-3.07, -0.07, [], True),
        (-100, 100, [], True),
        (-np.pi, np.pi, [], True),
        (-0.5, 0.5, [(-0.5, 0.5)], True),
    ],
)
def test_which_bounds_suggest_places(low, high, observed, is_place):
    bounds = ActionRange((low,), (high,))
    assert bool(places.places_in_bounds(bounds, numbered_axes(1), observed)) == is_place


@pytest.mark.parametrize("kind", ["places", "changes", "speeds"])
def test_which_data_suggests_places(kind):
    rng = np.random.default_rng(0)
    speeds = np.cumsum(rng.normal(size=(300, 2)), axis=0) / 100
    path = np.cumsum(speeds, axis=0)
    measured = np.hstack([path - speeds, np.roll(speeds, 1, axis=0)]) if kind == "speeds" else path
    actions = path + speeds if kind == "places" else speeds
    episode = Episode.from_demonstration(measured, actions / np.abs(actions).max())
    assert bool(places.places_in_data([episode], numbered_axes(2))) == (kind == "places")
