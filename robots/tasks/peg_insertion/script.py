"""A supervisor that drives as people do, one key at a time, from the observation alone."""

import math

import numpy as np

from robots.tasks.peg_insertion import layout
from thrifty.arrays import Floats

X, Y, Z, YAW, GRIPPER = range(5)
OPEN, CLOSED = -1.0, 1.0

# A key moves the hand 12.8 mm or turns it 0.225 rad. A tolerance under half of that never settles.
GRASP_TOLERANCE_M = 0.0085
PEG_TOLERANCE_M = 0.009
TURN_TOLERANCE_RAD = 0.14

GRASP_HEIGHT_M = 0.838  # Of the hand.
CLEAR_HEIGHT_M = 0.875  # Above this, neither the fingers nor a held ring drag on anything flat.
ABOVE_PEG_M = 0.965  # Of the ring.
NEAR_PEG_M = 0.1
CARRY_HEADING_RAD = math.radians(200)  # The handle points back at the robot, within its reach.
CARRY_TOLERANCE_RAD = 0.5
EMPTY_ABOVE_RAD = 0.65  # Fingers that close further than this hold nothing.
HOLD_RADIUS_M = 0.03  # Further than this from the grasp point, they hold the wrong part.

_Key = tuple[int, float]  # An action column and its direction.


def script(observation: Floats) -> Floats:
    """Return the action (5,) for an observation (51,)."""
    to_handle = layout.grasp_point(observation) - observation[layout.HAND_POSITION]
    closure = layout.closure(observation)
    if closure < layout.OPEN_BELOW_RAD:
        key = _reach(observation, to_handle)
        return _press(key, OPEN if key else CLOSED)
    if closure > EMPTY_ABOVE_RAD or np.linalg.norm(to_handle) > HOLD_RADIUS_M:
        return _press(None, OPEN)
    return _press(_carry(observation), CLOSED)


def _reach(observation: Floats, to_handle: Floats) -> _Key | None:
    height = observation[layout.HAND_POSITION][2]
    twist = layout.heading(observation[layout.RING_XYZW]) - layout.heading(
        observation[layout.HAND_XYZW]
    )
    key = _slide(to_handle, GRASP_TOLERANCE_M) or _turn(
        math.remainder(twist, math.pi), TURN_TOLERANCE_RAD
    )
    if key and height < CLEAR_HEIGHT_M and np.abs(to_handle[:2]).max() > 0.02:
        return Z, 1.0
    return key or ((Z, -1.0) if height > GRASP_HEIGHT_M else None)


def _carry(observation: Floats) -> _Key:
    ring = observation[layout.RING_POSITION]
    to_peg = layout.PEG_XY_M - ring[:2]
    distance = np.linalg.norm(to_peg)
    if distance < 0.02 and ring[2] < layout.PEG_TOP_M:
        return Z, -1.0
    slide = _slide(to_peg, PEG_TOLERANCE_M)
    if slide is None:
        return Z, -1.0
    if ring[2] < (ABOVE_PEG_M if distance < NEAR_PEG_M else CLEAR_HEIGHT_M):
        return Z, 1.0
    twist = CARRY_HEADING_RAD - layout.heading(observation[layout.RING_XYZW])
    return _turn(math.remainder(twist, math.tau), CARRY_TOLERANCE_RAD) or slide


def _slide(offset: Floats, tolerance_m: float) -> _Key | None:
    for axis in (X, Y):
        if abs(offset[axis]) > tolerance_m:
            return axis, math.copysign(1.0, offset[axis])
    return None


def _turn(angle_rad: float, tolerance_rad: float) -> _Key | None:
    if abs(angle_rad) > tolerance_rad:
        return YAW, math.copysign(layout.YAW_KEY, angle_rad)
    return None


def _press(key: _Key | None, gripper: float) -> Floats:
    action = np.zeros(5, dtype=np.float32)
    action[GRIPPER] = gripper
    if key:
        action[key[0]] = key[1]
    return action
