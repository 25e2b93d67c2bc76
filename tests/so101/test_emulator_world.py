import numpy as np
import pytest

from benchmarks.so101_script import Teleoperation
from robots._so101_emulator.bus import packet
from robots._so101_emulator.kinematics import TIP_M, pointing_down, to_radians
from robots._so101_emulator.rig import Rig

RAISED = [20, -30, 10, 40, -50, 60]


def run(rig, seconds):
    for _ in range(round(100 * seconds)):
        rig.tick()


def set_torque(bus, is_on):
    bus.exchange(packet(0xFE, 3, bytes((40, is_on))))


def posed(pose):
    world = Rig(0).world
    world.data.qpos[:6] = to_radians(pose)
    world.new_scene()
    return world


@pytest.mark.parametrize(
    ("pose", "tip_m"),  # The tips are those of TheRobotStudio's model.
    [
        ([0, 0, 0, 0, 0, 0], [0.3914, 0, 0.2265]),
        ([30, 20, -10, 60, 40, 0], [0.2768, -0.1436, 0.0429]),
        ([-50, -40, 60, 30, -90, 0], [0.168, 0.166, 0.0575]),
    ],
)
def test_the_arm_has_the_so101s_kinematics(pose, tip_m):
    hand = posed(pose).data.body("wrist_roll")
    assert hand.xpos + hand.xmat.reshape(3, 3) @ TIP_M == pytest.approx(tip_m, abs=0.001)


def test_pointing_down_reaches_the_point():
    point = np.array([0.2, -0.1, 0.05])
    assert posed(pointing_down(point, 30, 50)).tip_m == pytest.approx(point, abs=1e-4)


def test_a_limp_arm_falls_and_torque_takes_it_back_to_its_old_goal():
    arms = Teleoperation(0)
    rig = arms.rig
    rig.move_hand("to", RAISED)
    for _ in range(50):
        arms.step()
    assert rig.world.pose == pytest.approx(RAISED, abs=0.5)
    assert rig.world.tip_m[2] > 0.1
    set_torque(rig.world.bus, False)
    run(rig, 2)
    assert rig.world.tip_m[2] < 0.02
    set_torque(rig.world.bus, True)
    run(rig, 1)
    assert rig.world.pose == pytest.approx(RAISED, abs=0.5)


def test_a_leader_with_torque_overpowers_the_hand():
    rig = Rig(0)
    start = rig.hand.pose
    rig.move_hand("to", RAISED)
    set_torque(rig.hand.bus, True)
    run(rig, 0.5)
    assert rig.hand.pose == pytest.approx(start, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_script_takes_over_after_a_wrong_move(seed):
    arms = Teleoperation(seed)
    arms.go_astray(np.random.default_rng(seed))
    assert arms.rig.successes == 0
    assert arms.run_script() is not None
    world = arms.rig.world
    assert np.linalg.norm(world.cube_m - world.plate_m) < 0.02


def test_it_runs_unattended_with_no_jump():
    arms, poses = Teleoperation(5), []
    arms.rig.renew_s = 0.5
    arms.rig.move_hand("script")
    while arms.rig.scene < 3 and len(poses) < 1000:
        arms.step()
        poses.append(arms.rig.hand.pose)
    assert (arms.rig.scene, arms.rig.successes) == (3, 2)
    assert np.abs(np.diff(poses, axis=0)).max() < 3


def test_a_cube_out_of_reach_is_laid_out_again_and_is_no_success():
    rig = Rig(0, renew_s=0.1)
    rig.world.data.qpos[6:8] = 0.45, 0.1
    run(rig, 0.5)
    assert (rig.scene, rig.successes, rig.world.is_lost) == (2, 0, False)
