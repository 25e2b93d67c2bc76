"""A scripted supervisor that inserts the peg one key at a time, from the observation alone."""

import math
from typing import NamedTuple

import numpy as np

from robots.tasks.peg_insertion import layout
from robots.tasks.ur5e import arm, keys
from thrifty.arrays import Floats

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


class _Tolerances(NamedTuple):
    grasp_m: float
    place_m: float
    turn_rad: float


_FINE = _Tolerances(keys.GRASP_TOLERANCE_M, keys.PLACE_TOLERANCE_M, keys.TURN_TOLERANCE_RAD)
_COARSE = _Tolerances(0.013, 0.012, 0.24)  # About half of a doubled step.


def script(observation: Floats, is_coarse: bool = False) -> Floats:
    """Return the action (5,) for an observation (51,). `is_coarse` suits doubled steps."""
    within = _COARSE if is_coarse else _FINE
    if layout.holds_handle(observation):
        return keys.press(_carry(observation, within), keys.CLOSED)
    if arm.closure(observation) >= arm.OPEN_BELOW_RAD:
        return keys.press(None, keys.OPEN)  # Closed on nothing, or on the wrong part.
    key = _reach(observation, within)
    return keys.press(key, keys.OPEN if key else keys.CLOSED)


def _reach(observation: Floats, within: _Tolerances) -> keys.Key | None:
    """Return the key that brings the open hand to the handle, or None once it is there."""
    hand = observation[arm.HAND_POSITION]
    to_handle = layout.grasp_point(observation) - hand
    ring_heading = arm.heading(observation[layout.RING_XYZW])
    hand_heading = arm.heading(observation[arm.HAND_XYZW])
    # The gripper fits the handle either way round.
    twist = keys.way_round(observation, float(ring_heading - hand_heading), math.pi)
    height = -to_handle[2]
    misaligned = np.abs(to_handle[:2]).max() > NUDGE_M or abs(twist) > NUDGE_RAD
    if misaligned and (height < CLEARANCE_M or _would_hit_a_peg(hand)):
        return keys.RAISE
    key = (
        keys.unwind(observation)
        or keys.slide(to_handle, within.grasp_m)
        or keys.turn(twist, within.turn_rad)
    )
    x, y, z, w = observation[arm.HAND_XYZW]
    tilt = abs(2 * (y * z + w * x))  # The sine of the slope from one finger to the other.
    return key or (keys.LOWER if height > GRASP_ABOVE_HANDLE_M + TILT_ALLOWANCE_M * tilt else None)


def _carry(observation: Floats, within: _Tolerances) -> keys.Key:
    """Return the key that brings the held ring down over the peg."""
    ring = observation[layout.RING_POSITION]
    to_peg = layout.PEG_XY_M - ring[:2]
    slide = keys.slide(to_peg, within.place_m)
    threaded = np.linalg.norm(to_peg) < THREADED_WITHIN_M and ring[2] < layout.PEG_TOP_M
    if threaded or slide is None:
        return keys.LOWER
    if ring[2] < CARRY_HEIGHT_M or _would_hit_a_peg(ring):
        return keys.RAISE
    twist = CARRY_HEADING_RAD - arm.heading(observation[layout.RING_XYZW])
    turn = keys.turn(keys.way_round(observation, float(twist), math.tau), CARRY_TOLERANCE_RAD)
    return keys.unwind(observation) or turn or slide


def _would_hit_a_peg(position: Floats) -> bool:
    distances = np.linalg.norm(_PEGS_XY_M - position[:2], axis=1)
    return bool(position[2] < ABOVE_PEG_M and distances.min() < NEAR_PEG_M)
