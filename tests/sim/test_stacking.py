import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import robots
from robots.sim.arm_model import use_paper_collisions
from robots.sim.robosuite_import import import_robosuite
from robots.tasks.block_stacking import BLOCK_STACKING, layout


@pytest.fixture
def env():
    with robots.make("block_stacking") as env:
        yield env


def play(env, observation):
    """The script's observations, the last included, and whether it succeeded."""
    rows, success, truncated = [observation], False, False
    while not (success or truncated):
        row, _, success, truncated, _ = env.step(BLOCK_STACKING.script(rows[-1]))
        rows.append(row)
    return np.array(rows), success


@pytest.fixture(scope="module")
def stacked():
    env = robots.make("block_stacking")
    rows, success = play(env, env.reset(seed=0)[0])
    assert success
    return rows


def test_passes_gymnasiums_checker_and_starts_from_a_row(env, stacked):
    check_env(env, skip_render_check=True)
    np.testing.assert_allclose(
        env.reset(options={"observation": stacked[40]})[0], stacked[40], 1e-6
    )


def test_the_script_stacks_blocks_that_start_close_together(env):
    starts = (env.reset(seed=seed)[0] for seed in range(100))
    crowded = next(row for row in starts if np.linalg.norm(row[layout.RED_TO_GREEN]) < 0.07)
    rows, success = play(env, crowded)
    assert success
    assert np.abs(layout.to_stacked(rows[-1])).max() < 0.012
    assert np.linalg.norm((rows[-1] - crowded)[layout.GREEN_POSITION]) < 0.005


def test_the_script_picks_a_dropped_block_up_again(env, stacked):
    env.reset(options={"observation": stacked[layout.holds_red(stacked).argmax() + 5]})
    dropped, *_, info = env.step(np.array([0, 0, 0, 0, -1]))
    assert not (layout.holds_red(dropped) or info["is_success"])
    assert play(env, dropped)[1]


def test_success_is_robosuites_own_check(env, stacked):
    stock = import_robosuite().make(
        "Stack", robots="UR5e", has_offscreen_renderer=False, use_camera_obs=False
    )
    use_paper_collisions(stock.sim.model._model)
    random, verdicts = np.random.default_rng(0), []
    for row in np.repeat(stacked[[0, -2, -1]], 40, axis=0):  # Apart, held, and let go.
        red_to_green = random.uniform((-0.06, -0.06, -0.06), (0.06, 0.06, -0.03))
        row[layout.GREEN_POSITION] = row[layout.RED_POSITION] + red_to_green
        verdicts.append(env.reset(options={"observation": row})[1]["is_success"])
        stock.sim.data.qpos[:] = env.data.qpos
        stock.sim.forward()
        assert verdicts[-1] == stock._check_success()
    assert 5 < sum(verdicts) == sum(verdicts[80:]) < 35


def test_features_see_a_block_the_same_after_a_quarter_turn_or_on_another_face(stacked):
    rows, half = np.tile(stacked[0], (3, 1)), np.sqrt(0.5)
    rows[:, layout.RED_XYZW] = (0, 0, 0, 1), (0, 0, half, half), (0, half, 0, half)
    features = BLOCK_STACKING.features(rows)
    np.testing.assert_allclose(features[1:], [BLOCK_STACKING.features(rows[0])] * 2, atol=1e-6)


@pytest.mark.parametrize("camera", BLOCK_STACKING.cameras, ids=lambda camera: camera.name)
def test_each_camera_shows_the_red_block_above_the_green(stacked, camera):
    frame = BLOCK_STACKING.draw(stacked[-1], camera.name, camera.width, camera.height)
    red, green, blue = np.moveaxis(frame.astype(int), -1, 0)
    red_rows = np.nonzero(red > 2 * np.maximum(green, blue))[0]
    green_rows = np.nonzero((green > 1.5 * red) & (green > blue))[0]
    assert min(len(red_rows), len(green_rows)) > 200
    assert red_rows.mean() < green_rows.mean()
