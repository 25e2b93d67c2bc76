"""A supervisor that drives as people do, one key at a time, from the observation alone."""

import math

import numpy as np

from robots.tasks.peg_insertion import layout
from thrifty.arrays import Floats

X, Y, Z, YAW, GRIPPER = range(5)
OPEN, CLOSED = -1.0, 1.0

# A key moves the hand 12.8 mm or turns it 0.225 rad. A tolerance under half of that never settles.
GRASP_TOLERANCE_M = 0.0085
PEG_TOLERANCE_M = 0.007
TURN_TOLERANCE_RAD = 0.14

UNWOUND_RAD = math.radians(270)  # The hand's heading with the first and last joints at zero.
MAX_WINDING_RAD = 5.5  # Either way. The joint's limit is a whole turn.
LIMIT_GIVE_RAD = 0.01

GRASP_ABOVE_HANDLE_M = 0.008  # The hand closes once it is at most this far above the handle.
TILT_ALLOWANCE_M = 0.025  # A tilted hand closes higher up, since one finger meets the table early.
CLEARANCE_M = 0.045  # This far above the handle, the fingers pass over the ring.
NUDGE_M = 0.02  # Below that, the open fingers have room for corrections up to this size,
NUDGE_RAD = 0.4  # and for turns up to this one.

CARRY_HEIGHT_M = 0.875  # Of the ring.
CARRY_HEADING_RAD = math.radians(200)  # The handle points back at the robot, within its reach.
CARRY_TOLERANCE_RAD = 0.5
NEAR_PEG_M = 0.1  # Within this distance of a peg, things travel above its top.
ABOVE_PEG_M = 0.965
THREADED_WITHIN_M = 0.02  # A ring this close to the peg's axis, below its top, is around it.

_PEGS_XY_M = np.array([layout.PEG_XY_M, layout.SPARE_PEG_XY_M])

_Key = tuple[int, float]  # An action column and its value.
_RAISE: _Key = (Z, 1.0)
_LOWER: _Key = (Z, -1.0)


def script(observation: Floats) -> Floats:
    """Return the action (5,) for an observation (51,)."""
    if layout.holds_handle(observation):
        return _press(_carry(observation), CLOSED)
    if layout.closure(observation) >= layout.OPEN_BELOW_RAD:
        return _press(None, OPEN)  # Closed on nothing, or on the wrong part.
    key = _reach(observation)
    return _press(key, OPEN if key else CLOSED)


def _reach(observation: Floats) -> _Key | None:
    """Return the key that brings the open hand to the handle, or None once it is there."""
    hand = observation[layout.HAND_POSITION]
    to_handle = layout.grasp_point(observation) - hand
    ring_heading = layout.heading(observation[layout.RING_XYZW])
    hand_heading = layout.heading(observation[layout.HAND_XYZW])
    # The gripper fits the handle either way round.
    twist = _way_round(observation, float(ring_heading - hand_heading), math.pi)
    height = -to_handle[2]
    misaligned = np.abs(to_handle[:2]).max() > NUDGE_M or abs(twist) > NUDGE_RAD
    if misaligned and (height < CLEARANCE_M or _would_hit_a_peg(hand)):
        return _RAISE
    key = (
        _unwind(observation)
        or _slide(to_handle, GRASP_TOLERANCE_M)
        or _turn(twist, TURN_TOLERANCE_RAD)
    )
    x, y, z, w = observation[layout.HAND_XYZW]
    tilt = abs(2 * (y * z + w * x))  # The sine of the slope from one finger to the other.
    return key or (_LOWER if height > GRASP_ABOVE_HANDLE_M + TILT_ALLOWANCE_M * tilt else None)


def _carry(observation: Floats) -> _Key:
    """Return the key that brings the held ring down over the peg."""
    ring = observation[layout.RING_POSITION]
    to_peg = layout.PEG_XY_M - ring[:2]
    slide = _slide(to_peg, PEG_TOLERANCE_M)
    threaded = np.linalg.norm(to_peg) < THREADED_WITHIN_M and ring[2] < layout.PEG_TOP_M
    if threaded or slide is None:
        return _LOWER
    if ring[2] < CARRY_HEIGHT_M or _would_hit_a_peg(ring):
        return _RAISE
    twist = CARRY_HEADING_RAD - layout.heading(observation[layout.RING_XYZW])
    turn = _turn(_way_round(observation, float(twist), math.tau), CARRY_TOLERANCE_RAD)
    return _unwind(observation) or turn or slide


def _winding(observation: Floats) -> float:
    """Return how far the last joint has turned the hand anticlockwise, in [rad]."""
    shoulder, *_, wrist = np.arctan2(observation[layout.ARM_SINES], observation[layout.ARM_COSINES])
    # Those lack whole turns. The hand's quaternion shows them: it repeats only every second turn.
    x, y, _, _ = observation[layout.HAND_XYZW]
    rough = 2 * math.atan2(y, x) - shoulder - UNWOUND_RAD
    winding = math.remainder(rough + math.remainder(-wrist - rough, math.tau), 2 * math.tau)
    # A joint pressed a little past one limit reads as just short of the other.
    return -winding if abs(winding) > math.tau - LIMIT_GIVE_RAD else winding


def _unwind(observation: Floats) -> _Key | None:
    """Turn an overwound wrist back first: at its limit, it drags the hand off course."""
    return _turn(-_winding(observation), MAX_WINDING_RAD + TURN_TOLERANCE_RAD)


def _way_round(observation: Floats, angle_rad: float, period_rad: float) -> float:
    """Return the shortest turn equal to the angle, modulo the period, that the wrist can make."""
    winding = _winding(observation)
    turn = math.remainder(angle_rad, period_rad)
    if abs(winding + turn) > MAX_WINDING_RAD:
        turn -= math.copysign(period_rad, winding)
    return turn


def _would_hit_a_peg(position: Floats) -> bool:
    distances = np.linalg.norm(_PEGS_XY_M - position[:2], axis=1)
    return bool(position[2] < ABOVE_PEG_M and distances.min() < NEAR_PEG_M)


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
