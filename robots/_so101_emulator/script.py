"""The scripted supervisor. It has no memory, so it can take over in any state."""

import math

import numpy as np

from robots._so101_emulator.kinematics import TIP_M, pan_towards, pointing_down
from robots._so101_emulator.model import CUBE_HALF_M
from robots._so101_emulator.world import World
from thrifty.arrays import Floats

# The goal is never further than this from the arm, in LeRobot's units. So it never jumps, and a
# delay makes the arm slower, not unsteady.
LEAD = 6.0
GRIP_LEAD = 5.0  # Less, as it swings by twice this from squeezing to letting go.
OPEN, SHUT = 38.0, 0.0
WIDE_ENOUGH = 30.0  # To come down around the cube.

HOVER_M = 0.06  # Heights of the fingertips.
CLEAR_M = 0.04  # Above this, they pass over the cube.
GRASP_M = 0.007
GAP_M = 0.005  # Between the fixed finger and the cube, on the way down.
IN_LINE_M = 0.004
FUNNEL = 3.0  # How much higher the fingers stay, for each bit that they are out of line.
M_PER_DEG = 0.0005  # Counts a wrong roll as a distance.
READY_M = np.array([0.21, 0.0, HOVER_M + 0.015])


def next_goal(world: World) -> Floats:
    """Return the pose to command now, in LeRobot's units."""
    pose = world.pose
    if world.is_on_plate:
        target = _leave(world)
    else:
        target = _carry(world) if world.is_held else _pick(world)
    step = target - pose
    step[:5] *= LEAD / max(LEAD, np.abs(step[:5]).max())  # All joints arrive together.
    step[5] = np.clip(step[5], -GRIP_LEAD, GRIP_LEAD)
    goal: Floats = pose + step
    return goal


def _pick(world: World) -> Floats:
    pose, tip, cube = world.pose, world.tip_m, world.cube_m
    # Of the four ways to grip, take one near the wrist's roll now, and not far from level.
    square = (world.cube_yaw_deg + pan_towards(cube)) % 90
    roll = min((square, square - 90), key=lambda way: abs(way - pose[4]) + abs(way) / 2)
    heading = math.radians(roll - pan_towards(cube))
    towards_moving_jaw = np.array([math.cos(heading), math.sin(heading), 0.0])
    spot = cube - (TIP_M[2] + GAP_M + CUBE_HALF_M) * towards_moving_jaw
    roll += pan_towards(spot) - pan_towards(cube)
    miss = math.dist(tip[:2], spot[:2]) + M_PER_DEG * abs(roll - pose[4])

    # Closing pushes the cube across the gap, so the fingers may then be that much out of line.
    if tip[2] < GRASP_M + 0.005 and miss < IN_LINE_M + GAP_M + 0.002 and pose[5] > 12:
        return pointing_down(np.r_[spot[:2], GRASP_M], roll, SHUT)
    if pose[5] < WIDE_ENOUGH:
        miss = max(miss, HOVER_M)
    return _approach(world, np.r_[spot[:2], GRASP_M], miss, roll, OPEN)


def _carry(world: World) -> Floats:
    tip, cube = world.tip_m, world.cube_m
    way = world.plate_m + np.array([0, 0, CUBE_HALF_M]) - cube
    miss = math.hypot(*way[:2]) - IN_LINE_M
    return _approach(world, tip + way, miss, world.pose[4], SHUT)


def _leave(world: World) -> Floats:
    pose, tip = world.pose, world.tip_m
    if tip[2] < CLEAR_M and pose[5] < WIDE_ENOUGH and math.dist(tip, world.cube_m) < CLEAR_M:
        return np.append(pose[:5], OPEN)
    return _approach(world, READY_M, math.dist(tip[:2], READY_M[:2]), 0.0, OPEN)


def _approach(world: World, spot_m: Floats, miss_m: float, roll: float, gripper: float) -> Floats:
    """Rise, cross over and come down on a spot, with the corners rounded."""
    tip, roll_now = world.tip_m, world.pose[4]
    height = min(spot_m[2] + FUNNEL * max(miss_m - IN_LINE_M, 0), max(HOVER_M, spot_m[2]))
    # While they are low and out of line, the fingers would sweep the cube away.
    freedom = np.clip(1 - (min(height, CLEAR_M) - tip[2]) / 0.015, 0, 1) ** 2
    point = np.r_[tip[:2] + freedom * (spot_m[:2] - tip[:2]), height]
    return pointing_down(point, roll_now + freedom * (roll - roll_now), gripper)
