"""A scripted supervisor that stacks blocks one key at a time, from the observation alone."""

import math

import numpy as np

from robots.tasks.block_stacking import layout
from robots.tasks.ur5e import arm, keys
from thrifty.arrays import Floats

GRASP_ABOVE_M = 0.01  # The hand closes once it is at most this far above the red block's centre.
CLEARANCE_M = 0.065  # This far above that, the fingers pass over both blocks.
NUDGE_M = 0.018  # Below that, the open fingers have room for corrections up to this size,
NUDGE_RAD = 0.4  # and for turns up to this one.
CARRY_ABOVE_M = 0.015  # The red block travels this far above the top of the green.
DROP_M = 0.01  # It is let go from at most this height.


def script(observation: Floats) -> Floats:
    """Return the action (5,) for an observation (60,)."""
    if layout.holds_red(observation):
        key = _carry(observation)
        return keys.press(key, keys.CLOSED if key else keys.OPEN)
    if arm.closure(observation) >= arm.OPEN_BELOW_RAD:
        return keys.press(None, keys.OPEN)  # Closed on nothing, or on the wrong block.
    key = _reach(observation)
    return keys.press(key, keys.OPEN if key else keys.CLOSED)


def _reach(observation: Floats) -> keys.Key | None:
    """Return the key that brings the open hand around the red block, or None once it is there."""
    to_red, twist = observation[layout.HAND_TO_RED], _twist(observation)
    height = -to_red[2]
    if height < CLEARANCE_M and (np.abs(to_red[:2]).max() > NUDGE_M or abs(twist) > NUDGE_RAD):
        return keys.RAISE
    return (
        keys.unwind(observation)
        or keys.slide(to_red, keys.GRASP_TOLERANCE_M)
        or keys.turn(twist, keys.TURN_TOLERANCE_RAD)
        or (keys.LOWER if height > GRASP_ABOVE_M else None)
    )


def _twist(observation: Floats) -> float:
    """Return the turn that lines the hand up with the red block and clears the green one."""
    face = float(layout.red_heading(observation))
    hand = float(arm.heading(observation[arm.HAND_XYZW]))
    if not layout.is_crowded(observation):
        return keys.way_round(observation, face - hand, math.pi / 2)
    # The fingers open across the hand's heading, so it takes the face that looks at the green.
    bearing = float(layout.green_bearing(observation))
    facing = bearing + math.remainder(face - bearing, math.pi / 2)
    return keys.way_round(observation, facing - hand, math.pi)


def _carry(observation: Floats) -> keys.Key | None:
    """Return the key that brings the held block onto the green, or None once it is there."""
    offset = layout.to_stacked(observation)
    height = -offset[2]
    if slide := keys.slide(offset, keys.PLACE_TOLERANCE_M):
        is_over_green = np.abs(offset[:2]).max() < NUDGE_M and height > 0
        return slide if is_over_green or height > CARRY_ABOVE_M else keys.RAISE
    return keys.LOWER if height > DROP_M else None
