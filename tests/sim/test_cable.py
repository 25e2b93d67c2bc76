import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import robots
from robots.actions import BadActionError, EpisodeOverError
from robots.tasks.cable_routing import CABLE_ROUTING, layout
from robots.tasks.cable_routing.layout import WORKSPACE


@pytest.fixture(scope="module")
def env():
    with robots.make("cable_routing") as env:
        yield env


def finish_by_script(env, info):
    terminated = truncated = False
    while not (terminated or truncated):
        _, reward, terminated, truncated, info = env.step(CABLE_ROUTING.script(info["state"]))
    assert reward == terminated == info["is_success"]
    return info


def drive_to(env, info, place):
    while np.abs(way := place - layout.tool(info["state"])).max() > 1e-6:
        info = env.step(way / max(np.hypot(*way), 0.01))[4]
    return info


def path(*cells):
    """A line through the middles of the cells between the pegs."""
    corners = 0.04 * np.array(cells, float)
    return np.vstack(list(map(np.linspace, corners, corners[1:])))


def test_passes_gymnasiums_checker(env):
    check_env(env, skip_render_check=True)
    assert (env.observation_space.shape, env.action_space.shape) == ((64, 64, 3), (2,))


def test_the_start_varies_and_shows_in_the_image(env):
    (first, one), (second, other), (again, _) = (env.reset(seed=seed) for seed in (1, 2, 1))
    assert np.linalg.norm(layout.tool(one["state"]) - layout.tool(other["state"])) > 0.002
    assert (first != second).any(axis=-1).sum() > 20
    np.testing.assert_array_equal(first, again)


def test_success_is_in_the_winding_and_not_in_where_the_tool_is(env):
    routed = finish_by_script(env, env.reset(seed=0)[1])
    assert routed["is_success"]
    with pytest.raises(EpisodeOverError):
        env.step(np.zeros(2))
    same_place = drive_to(env, env.reset(seed=0)[1], layout.tool(routed["state"]))
    assert not same_place["is_success"]


ACROSS = (-2, 0), (1, 0)
FAR, NEAR = ((1, 1), (-1, 1), (-1, 0)), ((1, -1), (-1, -1), (-1, 0))


@pytest.mark.parametrize(
    ("cells", "succeeds"),
    [
        ((*ACROSS, *FAR, (1, 0), *NEAR), True),
        ((*ACROSS, *NEAR, (1, 0), *FAR), True),
        ((*ACROSS, *FAR), False),
        ((*ACROSS, *FAR, (1, 0), *FAR), False),
        (((-2, 0), (-1, -1), (1, -1), *FAR, (-1, -1), (1, -1)), False),
    ],
    ids=["far pair first", "near pair first", "half", "one pair twice", "a ring around all"],
)
def test_only_a_figure_of_eight_succeeds(cells, succeeds):
    assert layout.is_figure_of_eight(path(*cells)) == succeeds


def test_the_script_unwinds_a_wrong_turn(env):
    info = env.reset(seed=3)[1]
    for place in 0.039 * np.array([(-1, 0), (-1, 1), (0, 1), (0, 0)]):
        info = drive_to(env, info, place)
    assert finish_by_script(env, info)["is_success"]


def test_a_step_into_a_circle_ends_on_it_and_none_is_over_1_cm(env):
    info, peg = env.reset(seed=0)[1], WORKSPACE.pegs[0]
    info = drive_to(env, info, peg - [0.015, 0])
    tool = layout.tool(env.step(np.array([1.0, 0.0]))[4]["state"])
    np.testing.assert_allclose(tool, peg - [0.01, 0], atol=1e-9)
    after = layout.tool(env.step(np.array([-1.0, 1.0]))[4]["state"])
    assert np.linalg.norm(after - tool) == pytest.approx(0.01)


def test_the_horizon_truncates_and_a_bad_action_does_not_count(env):
    env.reset(seed=0)
    with pytest.raises(BadActionError, match="two numbers"):
        env.step([np.nan, 0])
    endings = [env.step(np.zeros(2))[2:4] for _ in range(100)]
    assert endings == [(False, False)] * 99 + [(False, True)]
