import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import robots
from robots.actions import BadActionError, EpisodeOverError
from robots.tasks.cable_routing import CABLE_ROUTING, layout
from robots.tasks.cable_routing.layout import WORKSPACE


@pytest.fixture(scope="module")
def env():
    """The scene with an exact arm, in which a test can put the tool where it likes."""
    with robots.make("cable_routing_steady") as env:
        yield env


@pytest.fixture(scope="module")
def varied():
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


@pytest.mark.parametrize("scene", ["env", "varied"])
def test_passes_gymnasiums_checker(request, scene):
    env = request.getfixturevalue(scene)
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


def test_the_light_changes_only_in_the_varied_scene_and_never_hides_the_cable(env, varied):
    def tables(scene):
        return np.array([scene.reset(seed=seed)[0][-1, -1] for seed in range(12)], int)

    assert not np.ptp(tables(env), axis=0).any()
    assert (np.ptp(tables(varied), axis=0) > 60).all()
    for seed in range(12):
        varied.reset(seed=seed)
        red, green, _ = varied.render().astype(int).transpose(2, 0, 1)
        assert (red > 2 * green + 20).sum() > 100


def test_the_varied_arm_loses_travel_when_it_reverses(varied):
    def step(x):
        before = varied.scene.tool[0]
        varied.step(np.array([x, 0.0]))
        return varied.scene.tool[0] - before

    for seed in range(3):
        varied.reset(seed=seed)
        step(0.5)
        assert step(0.1) == pytest.approx(0.001, rel=0.4)
        assert step(0) == pytest.approx(0, abs=1e-12)
        assert step(-0.09) == pytest.approx(0, abs=1e-12)
        assert step(-0.6) < -0.001


def test_the_varied_arm_keeps_to_the_workspace_and_a_seed_repeats_its_errors(varied):
    def push_at_a_peg():
        states = [varied.reset(seed=4)[1]["state"]]
        for _ in range(10):
            way = WORKSPACE.pegs[0] - layout.tool(states[-1])
            image, *_, info = varied.step(way / np.hypot(*way))
            states.append(info["state"])
        return layout.tool(np.array(states)), image

    (tools, image), (again, same_image) = push_at_a_peg(), push_at_a_peg()
    assert np.linalg.norm(tools[-1] - WORKSPACE.pegs[0]) < 0.011
    assert max(map(WORKSPACE.trespass_m, tools)) < 1e-8
    assert np.linalg.norm(np.diff(tools, axis=0), axis=1).max() < 0.01 + 1e-8
    np.testing.assert_array_equal(tools, again)
    np.testing.assert_array_equal(image, same_image)


def test_the_script_succeeds_with_the_varied_arm(varied):
    assert finish_by_script(varied, varied.reset(seed=0)[1])["is_success"]
