import contextlib
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import examples
from thrifty import archive
from thrifty.budget import Budget
from thrifty.episode_file import dump_episode, load_episode
from thrifty.errors import BadDataError
from thrifty.policy import dump_policy, load_policy

EPISODE = dump_episode(examples.episode(sizes=(2, 1)))


@pytest.mark.parametrize("changes", [{"policy_version": 3}, {"final_observation": None}])
def test_an_episode_comes_back_whole(changes):
    episode = examples.episode(user=9, **changes)
    loaded = load_episode(dump_episode(episode))
    for field in fields(episode):
        np.testing.assert_array_equal(getattr(loaded, field.name), getattr(episode, field.name))


def test_a_policy_comes_back_whole():
    policy, observation = examples.policy(), np.array([1, 2, 3, 4.0])
    loaded = load_policy(dump_policy(policy), examples.identity)
    np.testing.assert_equal(vars(loaded.assess(observation)), vars(policy.assess(observation)))
    assert loaded.calibration.thresholds(Budget(0.03)) == policy.calibration.thresholds(
        Budget(0.03)
    )


def test_a_diverged_policy_is_never_written():
    policy = examples.policy()
    policy.critic.layers[0].weight[0, 0, 0] = np.nan
    with pytest.raises(BadDataError, match=r"critic\.0\.weight"):
        dump_policy(policy)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (EPISODE[:-3], "Not a whole episode"),
        (dump_policy(examples.policy()), "found 'policy'"),
        (archive.pack("episode", 99, {}, {}), "Upgrade"),
        (archive.pack("episode", 1, {}, {}), "lacks"),
    ],
    ids=["truncated", "policy", "newer", "empty"],
)
def test_a_wrong_file_names_its_cause(data, cause):
    with pytest.raises(BadDataError, match=cause):
        load_episode(data)


@given(st.integers(0, len(EPISODE) - 1), st.integers(0, 255))
def test_a_damaged_episode_is_refused_or_still_has_its_shape(position, byte):
    with contextlib.suppress(BadDataError):
        loaded = load_episode(EPISODE[:position] + bytes([byte]) + EPISODE[position + 1 :])
        assert loaded.observations.shape == (5, 2)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("observations", np.nan, "Step 2 has an observation"),
        ("actions", np.nan, "Step 2 has an action"),
        ("actions", 1.01, "Step 2 has an action"),
        ("actors", 9, "Step 2 has an unknown actor"),
    ],
)
def test_a_bad_number_is_refused_with_its_step(name, value, cause):
    episode = examples.episode()
    getattr(episode, name)[2] = value
    with pytest.raises(BadDataError, match=cause):
        replace(episode)
