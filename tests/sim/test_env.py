from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import robots
from robots.actions import BadActionError, EpisodeOverError
from robots.tasks.peg_insertion import PEG_INSERTION
from robots.tasks.ur5e import arm, controls
from thrifty.errors import BadDataError

WAIT = np.array([0.0, 0.0, 0.0, 0.0, -1.0])


def random_rollout(env, seed):
    env.reset(seed=seed)
    actions = np.random.default_rng(seed).uniform(-1, 1, (8, 5))
    return np.array([env.step(action)[0] for action in actions])


def test_passes_gymnasiums_checker(env):
    check_env(env, skip_render_check=True)
    assert env.observation_space.shape == (PEG_INSERTION.observation_size,)
    assert env.action_space.shape == (PEG_INSERTION.action_size,)


def test_a_seed_gives_one_rollout_whatever_came_before(env):
    global_state = np.random.get_state()[1].copy()
    first, other, again = (random_rollout(env, seed) for seed in (1, 2, 1))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
    np.testing.assert_array_equal(np.random.get_state()[1], global_state)


def test_environments_in_threads_do_not_disturb_each_other(env):
    alone = [random_rollout(env, seed) for seed in (1, 2)]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(random_rollout, [env, robots.make("peg_insertion")], (1, 2)))
    np.testing.assert_array_equal(together, alone)


def test_a_key_moves_the_hand_as_far_as_in_the_paper(env):
    before, _ = env.reset(seed=0)
    moved = env.step(np.array([0, 0, -1, 0, -1]))[0]
    turned = env.step(np.array([0, 0, 0, controls.YAW_KEY, -1]))[0]
    assert (moved - before)[arm.HAND_POSITION] == pytest.approx([0, 0, -0.0128], abs=0.001)
    turn = arm.heading(turned[arm.HAND_XYZW]) - arm.heading(moved[arm.HAND_XYZW])
    assert turn == pytest.approx(0.225, abs=0.01)


def test_the_horizon_truncates_and_ends_the_episode(env):
    env.reset(seed=0)
    endings = [env.step(WAIT)[2:4] for _ in range(175)]
    assert endings == [(False, False)] * 174 + [(False, True)]
    with pytest.raises(EpisodeOverError):
        env.step(WAIT)


def test_starts_from_a_row_with_the_ring_in_hand_and_terminates_on_success(env, scripted_episode):
    observations, actions = scripted_episode
    start, _ = env.reset(options={"observation": observations[-5]})
    np.testing.assert_allclose(start, observations[-5], atol=1e-9)
    *_, (_, reward, terminated, truncated, info) = (env.step(action) for action in actions[-4:])
    assert (reward, terminated, truncated, info) == (1.0, True, False, {"is_success": True})
    with pytest.raises(EpisodeOverError):
        env.step(WAIT)


def test_a_row_restores_a_wrist_wound_past_half_a_turn(env):
    env.reset(seed=0)
    for _ in range(9):
        row = env.step(np.array([0, 0, 0, -1, -1]))[0]
    joints = env.data.qpos.copy()
    env.reset(options={"observation": row})
    np.testing.assert_allclose(env.data.qpos, joints, atol=1e-9)


def test_refuses_a_step_before_the_first_reset(env):
    with pytest.raises(EpisodeOverError, match="reset"):
        env.step(WAIT)


@pytest.mark.parametrize(
    "action",
    [
        [np.nan, 0, 0, 0, 1],
        [0, np.inf, 0, 0, 1],
        [1.01, 0, 0, 0, 1],
        [0] * 7,
        [[0] * 5],
        "up",
        None,
    ],
)
def test_a_bad_action_changes_nothing(env, action):
    env.reset(seed=0)
    expected = env.step(WAIT)[0]
    env.reset(seed=0)
    with pytest.raises(BadActionError, match="five numbers"):
        env.step(action)
    np.testing.assert_array_equal(env.step(WAIT)[0], expected)


def test_an_action_rounded_past_the_limit_counts_as_the_limit(env):
    env.reset(seed=0)
    expected = env.step(np.ones(5))[0]
    env.reset(seed=0)
    rounded = np.nextafter(np.ones(5, dtype=np.float32), np.float32(2))
    np.testing.assert_array_equal(env.step(rounded)[0], expected)


@pytest.mark.parametrize("row", [np.ones(50), np.full(51, np.nan), np.zeros(51), "row"])
def test_refuses_to_start_from_what_is_not_an_observation(env, row):
    with pytest.raises(BadDataError):
        env.reset(options={"observation": row})
