"""The fast simulator against two independent references: robosuite, and the paper's recordings."""

from concurrent.futures import ThreadPoolExecutor

import mujoco
import numpy as np
import pytest

import robots
from benchmarks.stock import StockRobosuite
from robots.datasets.reading import read_demonstrations
from robots.sim.arm_model import NEVER_TOUCHING
from robots.sim.osc import write_torques
from robots.sim.stepper import Stepper
from robots.tasks.peg_insertion import PEG_INSERTION, layout
from robots.tasks.ur5e import arm


@pytest.fixture(scope="module")
def stock():
    stock = StockRobosuite(rendering=False)
    yield stock
    stock.close()


def succeeds_blind(episode):
    env = robots.make("peg_insertion")
    start, _ = env.reset(options={"observation": episode.observations[0]})
    np.testing.assert_allclose(start, episode.observations[0], atol=1e-5)
    return any(env.step(action)[2] for action in episode.actions)


def test_the_human_demonstrations_succeed_when_played_blind(human_demos_path):
    episodes = read_demonstrations(human_demos_path, PEG_INSERTION)
    assert len(episodes) == 30
    with ThreadPoolExecutor(2) as pool:
        successes = sum(pool.map(succeeds_blind, episodes))
    print(f"{successes} of 30 succeed")
    assert successes >= 21


def test_torques_equal_those_of_robosuites_controller(env, stock, scripted_episode):
    random = np.random.default_rng(0)
    stock.reset()
    stepper, controller = Stepper(env.model, env.data), stock.controller
    for row in scripted_episode[0][::10].copy():
        row[arm.VELOCITIES] = random.normal(0.0, 0.5, 6)
        stock.pose(row)
        controller.update(force=True)
        controller.set_goal(random.uniform(-1, 1, 6))
        expected = controller.run_controller()

        env.reset(options={"observation": row})
        held, torques = stepper.arm, np.zeros(6)
        held.goal_position[:] = controller.origin_pos + controller.origin_ori @ controller.goal_pos
        held.goal_rotation[:] = controller.origin_ori @ controller.goal_ori
        mujoco.mj_fullM(env.model, held.mass_matrix, env.data.qM)
        write_torques(held, torques)
        np.testing.assert_allclose(torques, expected, atol=1e-6)


def differences_from_robosuite(env, stock, action):
    """Step both, and return the largest gap in each part of the state."""
    ours = env.step(action)[0]
    stock.step(action)
    stock.env.sim.forward()
    theirs = stock.env._get_observations(force_update=True)
    parts = {
        "robot0_eef_pos": arm.HAND_POSITION,
        "robot0_joint_pos_sin": arm.SINES,
        "robot0_joint_vel": arm.VELOCITIES,
        "robot0_gripper_qpos": arm.FINGER_ANGLES,
        "RoundNut_pos": layout.RING_POSITION,
    }
    gaps = {name: np.abs(ours[columns] - theirs[name]).max() for name, columns in parts.items()}
    return gaps | {"gripper_command": np.abs(env.data.ctrl - stock.env.sim.data.ctrl)[6:].max()}


def test_follows_robosuite_in_free_motion(env, stock):
    stock.reset(env.reset(seed=0)[0])
    for action in ([0.4, -0.7, 0.5, 0.6, -1], [0, 0, 0, 0, 0], [-1, 0.2, -1, -0.3, -0.1]):
        gaps = differences_from_robosuite(env, stock, np.array(action))
        assert gaps.pop("RoundNut_pos") < 1e-5  # Ours is asleep, and robosuite's still settling.
        assert max(gaps.values()) < 1e-6, gaps  # robosuite turns its goal in float32.


def test_follows_robosuite_through_a_grasp_and_a_lift(env, stock, scripted_episode):
    observations, actions = scripted_episode
    grasp = int(np.argmax(actions[:, 4] > 0))
    stock.reset(env.reset(options={"observation": observations[grasp - 2]})[0])
    for action in actions[grasp - 2 : grasp + 5]:
        gaps = differences_from_robosuite(env, stock, action)
        # The fingers strike the ring, which magnifies rounding to millimetres.
        assert gaps["gripper_command"] < 1e-9
        assert gaps["robot0_eef_pos"] < 0.002
        assert gaps["RoundNut_pos"] < 0.005
    assert env.data.body("RoundNut_main").xpos[2] > layout.RING_REST_HEIGHT_M + 0.03


def test_success_is_robosuites_own_check(env, stock, scripted_episode):
    random = np.random.default_rng(0)
    verdicts = []
    for _ in range(400):
        row = scripted_episode[0][-1].copy()
        row[layout.RING_POSITION] += random.uniform(-0.045, 0.045, 3)
        stock.pose(row)
        verdicts.append(env.reset(options={"observation": row})[1]["is_success"])
        assert verdicts[-1] == stock.env._check_success()
    assert 40 < sum(verdicts) < 360


def test_the_pairs_left_out_of_collision_never_touch_in_robosuite(stock):
    model = stock.env.sim.model._model
    data = mujoco.MjData(model)
    data.qpos[:] = stock.env.sim.data.qpos
    random = np.random.default_rng(0)
    touching = set()
    for _ in range(3000):
        data.qpos[:12] = random.uniform(*model.jnt_range[:12].T)
        mujoco.mj_kinematics(model, data)
        mujoco.mj_collision(model, data)
        touching |= set(map(frozenset, model.geom_bodyid[data.contact.geom].tolist()))
    assert len(touching) > 20
    for pair in NEVER_TOUCHING:
        assert frozenset(model.body(name).id for name in pair) not in touching, pair
