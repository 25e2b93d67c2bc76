"""A LeRobot robot as an environment, on a stand-in for LeRobot's classes."""

import contextlib
import time
from types import SimpleNamespace

import numpy as np
import pytest

from robots._lerobot_robot import driver
from robots._lerobot_robot import env as lerobot_env
from robots._lerobot_robot import leader as lerobot_leader
from robots._lerobot_robot.columns import columns_of
from robots._lerobot_robot.env import LeRobotEnv
from robots._lerobot_robot.leader import Leader
from robots.agent.joining import _task_around
from robots.tasks.description import describe
from tests.agent import lerobot_stand_in as stand_in
from tests.agent.lerobot_stand_in import Follower, Servos, device
from thrifty.errors import ThriftyError

REST = [10, -40, 50]


@pytest.fixture
def servos():
    return Servos()


@pytest.fixture
def connect(monkeypatch):
    """Each step waits for its own reading, and a busy machine is not taken for a fault."""
    monkeypatch.setattr(driver, "STALE_AFTER_S", 0)
    monkeypatch.setattr(driver, "GONE_AFTER_S", 60)
    monkeypatch.setattr(lerobot_env, "THINK_S", 1)  # So that no step sleeps.
    with contextlib.ExitStack() as opened:

        def connect_one(follower, start_pose=None, **stated):
            robot = device(follower)
            env = LeRobotEnv(robot, columns_of(robot, 30, **stated), 30, start_pose)
            opened.callback(env.close)
            env.connect()
            return env

        yield connect_one


def drive(env, goal, steps=40):
    for _ in range(steps):
        observation, *_ = env.step(np.array(goal, float))
    return observation["state"].tolist()


def until(is_done):
    deadline = time.monotonic() + 60
    while not is_done():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def largest_steps(servos, start):
    return np.abs(np.diff(servos.writes[start:], axis=0)).max(axis=0).tolist()


def task_of(follower):
    robot = device(follower)
    env = LeRobotEnv(robot, columns_of(robot, 30), 30)
    return _task_around(env, "dataset:arm", 30, env.join_options())[0]


def test_it_is_described_as_lerobot_records_it_whatever_its_calibration_and_cap():
    task = task_of(Follower(Servos()))
    names = ("pan.pos", "lift.pos", "gripper.pos")
    assert [part.name for part in task.parts] == ["state", "wrist", "front"]
    assert (task.parts[0].names, task.action_names) == (names, names)
    assert (task.parts[0].dtype, task.action_dtype) == ("float32", "float32")
    assert (task.robot_type, task.horizon) == ("so_follower", 1800)
    other = task_of(Follower(Servos(travel=1700), max_relative_target=2.0))
    assert describe(other) == describe(task)


def test_a_limp_arm_does_not_lurch_to_its_old_goal_although_packets_are_lost(servos, connect):
    servos.lose = 3
    env = connect(Follower(servos))
    assert all(servos.torque.values())
    assert drive(env, env.hold({})) == REST


def test_an_arm_keeps_its_pose_and_its_grip_through_an_exit_and_a_restart(servos, connect):
    servos.stops["gripper"] = (30, 100)
    env = connect(Follower(servos))
    assert drive(env, [40, 20, 0]) == [40, 20, 30]
    env.close()
    servos.torque["lift"], servos.places["lift"] = 0, 15  # It was overloaded, and has sagged.
    again = connect(Follower(servos))
    assert drive(again, again.hold({})) == [40, 15, 30]
    assert (servos.goals["gripper"], servos.falls, all(servos.torque.values())) == (0, 0, True)


@pytest.mark.parametrize(
    ("calibration", "cause"),
    [({}, "no calibration file"), (Servos(travel=9).calibration, "another calibration")],
)
@pytest.mark.parametrize("role", ["robot", "teleop"])
def test_a_wrong_calibration_or_port_is_refused_with_nothing_written(
    servos, role, calibration, cause
):
    servos.torque = dict.fromkeys(servos.torque, 1)
    lerobot = (Follower if role == "robot" else stand_in.Leader)(servos, calibration)
    with pytest.raises(ThriftyError, match=f"{cause}.*`lerobot-calibrate --{role}.type=stand_in`"):
        device(lerobot, role).connect()
    assert (servos.writes, servos.falls, lerobot.is_connected) == ([], 0, False)


def test_a_class_that_prompts_anyway_is_refused(servos):
    class Curious(Follower):
        def connect(self):
            input("Ready?")

    with pytest.raises(ThriftyError, match="asks a question"):
        device(Curious(servos)).connect()


@pytest.mark.parametrize(
    ("settings", "stated", "caps"),
    [
        ({}, {}, [5, 5, 8]),
        ({"max_relative_target": 3.0}, {}, [3, 3, 3]),
        ({"max_relative_target": {"pan": 2.0, "lift": 20.0, "gripper": 20.0}}, {}, [2, 5, 8]),
        ({"max_relative_target": 6.0}, {"max_step": [4, 9, 9]}, [4, 6, 6]),
    ],
)
def test_goals_keep_to_the_cap_and_the_calibrated_range(servos, connect, settings, stated, caps):
    env = connect(Follower(servos, **settings), **stated)
    start = len(servos.writes) - 1
    assert drive(env, [-180, 180, 100], steps=60) == [-90, 90, 100]
    assert largest_steps(servos, start) == caps == env.join_options()["max_step"]


def test_a_goal_does_not_run_on_past_an_obstacle(servos, connect):
    servos.stops["pan"] = (0, 20)
    drive(connect(Follower(servos)), [90, -40, 50])
    assert servos.goals["pan"] == 35


def test_steps_go_on_while_the_bus_stalls_and_do_not_add_up_to_a_jump(servos, connect, monkeypatch):
    env = connect(Follower(servos))
    start = len(servos.writes) - 1
    monkeypatch.setattr(driver, "STALE_AFTER_S", 60)
    servos.answers.clear()
    for _ in range(4):
        assert drive(env, env.hold({}) + 5, steps=1) == REST
    servos.lose = 2
    servos.answers.set()
    until(lambda: servos.goals["pan"] > 10)
    assert largest_steps(servos, start)[0] == 5


def test_an_unplugged_arm_is_a_fault_until_the_next_episode_connects_it(
    servos, connect, monkeypatch
):
    env = connect(follower := Follower(servos), "stay")
    drive(env, [30, 0, 50])
    servos.is_plugged = False
    with monkeypatch.context() as patch, pytest.raises(ThriftyError, match="Check the robot's"):
        patch.setattr(driver, "GONE_AFTER_S", 0.05)
        env.step(np.array([90.0, 0, 50]))
    until(lambda: not follower.is_connected)
    with pytest.raises(ThriftyError, match=r"Cannot connect the robot.*No status packet"):
        list(env.prepare_episode(True))
    servos.is_plugged = True
    list(env.prepare_episode(True))
    assert (env.reset()[0]["state"].tolist(), servos.falls) == ([30, 0, 50], 0)


def test_it_returns_to_its_start_gently_and_says_if_it_is_blocked(servos, connect, monkeypatch):
    env = connect(Follower(servos))
    drive(env, [70, -10, 50])
    start = len(servos.writes) - 1
    list(env.prepare_episode(True))
    assert env.reset()[0]["state"].tolist() == REST
    assert largest_steps(servos, start) == pytest.approx([1.5, 0.75, 0])

    drive(env, [70, -10, 50])
    servos.stops["pan"] = (60, 90)
    monkeypatch.setattr(lerobot_env, "_BLOCKED_AFTER_S", 0.05)
    with pytest.raises(ThriftyError, match="blocks"):
        list(env.prepare_episode(True))
    assert servos.goals["pan"] == pytest.approx(45)


def test_a_speed_needs_a_range_and_ends_by_itself(servos, connect):
    follower = Follower(servos, has_wheels=True)
    with pytest.raises(ThriftyError, match=r'--action-range .\{"\*\.vel"'):
        connect(follower)
    env = connect(follower, ranges={"*.vel": (-0.3, 0.3)})
    assert env.join_options()["action_kinds"] == ["place"] * 3 + ["change"]
    assert drive(env, [*REST, 2], steps=1)[-1] == pytest.approx(0.3)
    assert env.hold({}).tolist() == [*REST, 0]
    until(lambda: follower.speed == 0)


def test_each_of_two_arms_has_its_own_limits():
    left, right = Follower(Servos()), Follower(Servos(travel=1024), max_relative_target=2.0)
    names = {f"{side}_{name}": float for side in ("left", "right") for name in left.action_features}
    both = SimpleNamespace(
        left_arm=left, right_arm=right, action_features=names, observation_features=names
    )
    columns = columns_of(device(both), 30)
    assert [(each.limits[1], each.max_step) for each in columns[::3]] == [(90, 5), (45, 2)]
    assert not right.config.disable_torque_on_disconnect


def test_a_leader_that_is_unplugged_is_gone_until_it_is_back(servos, monkeypatch):
    monkeypatch.setattr(lerobot_leader, "RECONNECT_AFTER_S", 0.01)
    robot, own = device(Follower(Servos())), stand_in.Leader(servos)
    with contextlib.closing(Leader(device(own, "teleop"), robot, columns_of(robot, 30))) as leader:
        leader.start()
        until(lambda: np.array_equal(leader(), REST))
        servos.is_plugged = False
        until(lambda: leader() is None and not own.is_connected)
        servos.places["pan"], servos.is_plugged = 0, True
        until(lambda: np.array_equal(leader(), [0, -40, 50]))


def test_a_leader_in_other_units_is_refused(servos):
    robot, own = device(Follower(Servos())), stand_in.Leader(servos)
    own.bus.motors["pan"].norm_mode.value = "range_m100_100"
    with pytest.raises(ThriftyError, match="use_degrees"):
        Leader(device(own, "teleop"), robot, columns_of(robot, 30))
