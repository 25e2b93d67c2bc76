import numpy as np
import pytest

from robots.tasks.peg_insertion import PEG_INSERTION, layout
from robots.tasks.ur5e import arm


def script_succeeds(env, observation):
    success = truncated = False
    while not (success or truncated):
        observation, _, success, truncated, _ = env.step(PEG_INSERTION.script(observation))
    return success


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_script_solves_a_fresh_start(env, seed):
    assert script_succeeds(env, env.reset(seed=seed)[0])


@pytest.mark.parametrize(
    ("steps_after_grasp", "mistake"),
    [
        pytest.param(-4, [[0, 0, 1, 0, 1]], id="closed on nothing"),
        pytest.param(-6, [[0, -1, 0, 0.5, -1]] * 5 + [[0, 0, -1, 0, -1]] * 6, id="low and off"),
        pytest.param(15, [[0, 0, 1, 0, 1]] * 3 + [[0, 0, 0, 0, -1]], id="dropped the ring"),
    ],
)
def test_the_script_recovers(env, scripted_episode, steps_after_grasp, mistake):
    observations, actions = scripted_episode
    grasp = int(np.argmax(actions[:, 4] > 0))
    env.reset(options={"observation": observations[grasp + steps_after_grasp]})
    for action in mistake:
        observation = env.step(np.array(action))[0]
    assert script_succeeds(env, observation)


@pytest.mark.parametrize("direction", [-1, 1])
def test_the_script_never_turns_a_wound_wrist_into_its_limit(env, direction):
    env.reset(seed=0)
    while abs(env.data.qpos[5]) < 5.1:
        row = env.step(np.array([0, 0, 0, direction / 2, -1]))[0]
    heading = arm.heading(row[arm.HAND_XYZW]) + direction * 0.6  # Tempts it further.
    row[layout.RING_XYZW] = 0, 0, np.sin(heading / 2), np.cos(heading / 2)
    row[layout.RING_POSITION][:2] += (row[arm.HAND_POSITION] - layout.grasp_point(row))[:2]
    assert np.sign(PEG_INSERTION.script(row)[3]) == -direction


def test_the_script_presses_one_key_at_a_time(scripted_episode):
    motions = scripted_episode[1][:, :4]
    presses = np.abs(motions) / [axis.scale for axis in PEG_INSERTION.axes[:4]]
    assert set(presses.round(6).ravel()) == {0, 1}
    assert np.count_nonzero(motions, axis=1).max() == 1


def test_features_take_any_leading_axes(scripted_episode):
    observations = scripted_episode[0][:60]
    one_by_one = np.array([PEG_INSERTION.features(row) for row in observations])
    batched = PEG_INSERTION.features(observations.reshape(6, 10, -1))
    assert batched.dtype == np.float32
    np.testing.assert_allclose(batched.reshape(60, -1), one_by_one, atol=1e-6)


def test_features_show_the_handle_until_it_is_held_and_then_the_peg(scripted_episode):
    observations, actions = scripted_episode
    held = np.arange(len(observations)) > np.argmax(actions[:, 4] > 0)
    features = PEG_INSERTION.features(observations)
    np.testing.assert_array_equal(features[:, :8].any(axis=1), ~held)
    np.testing.assert_array_equal(features[:, 8:16].any(axis=1), held)


def test_features_ignore_the_sign_of_a_quaternion(scripted_episode):
    observations = scripted_episode[0]
    flipped = observations.copy()
    flipped[:, layout.RING_XYZW] *= -1
    flipped[:, arm.HAND_XYZW] *= -1
    np.testing.assert_array_equal(*map(PEG_INSERTION.features, (flipped, observations)))
