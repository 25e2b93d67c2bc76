"""The key presses that scripted supervisors are made of."""

import math

import numpy as np

from robots.tasks.ur5e import arm
from robots.tasks.ur5e.controls import YAW_KEY
from thrifty.arrays import Floats

X, Y, Z, YAW, GRIPPER = range(5)
OPEN, CLOSED = -1.0, 1.0

# A key moves the hand 12.8 mm or turns it 0.225 rad. A tolerance under half of that never settles.
GRASP_TOLERANCE_M = 0.0085
PLACE_TOLERANCE_M = 0.007
TURN_TOLERANCE_RAD = 0.14

UNWOUND_RAD = math.radians(270)  # The hand's heading with the first and last joints at zero.
MAX_WINDING_RAD = 5.5  # Either way. The joint's limit is a whole turn.
LIMIT_GIVE_RAD = 0.01

Key = tuple[int, float]  # An action column and its value.
RAISE: Key = (Z, 1.0)
LOWER: Key = (Z, -1.0)


def _winding(observation: Floats) -> float:
    """Return how far the last joint has turned the hand anticlockwise, in [rad]."""
    shoulder, *_, wrist = np.arctan2(observation[arm.SINES], observation[arm.COSINES])
    # Those lack whole turns. The hand's quaternion shows them: it repeats only every second turn.
    x, y, _, _ = observation[arm.HAND_XYZW]
    rough = 2 * math.atan2(y, x) - shoulder - UNWOUND_RAD
    winding = math.remainder(rough + math.remainder(-wrist - rough, math.tau), 2 * math.tau)
    # A joint pressed a little past one limit reads as just short of the other.
    return -winding if abs(winding) > math.tau - LIMIT_GIVE_RAD else winding


def unwind(observation: Floats) -> Key | None:
    """Return the key that turns an overwound wrist back, since at its limit it drags the hand."""
    return turn(-_winding(observation), MAX_WINDING_RAD + TURN_TOLERANCE_RAD)


def way_round(observation: Floats, angle_rad: float, period_rad: float) -> float:
    """Return the shortest turn equal to the angle, modulo the period, that the wrist can make."""
    winding = _winding(observation)
    angle = math.remainder(angle_rad, period_rad)
    if abs(winding + angle) > MAX_WINDING_RAD:
        angle -= math.copysign(period_rad, winding)
    return angle


def slide(offset: Floats, tolerance_m: float) -> Key | None:
    """Return the key that reduces an offset in x or else y, or None if both are small enough."""
    for axis in (X, Y):
        if abs(offset[axis]) > tolerance_m:
            return axis, math.copysign(1.0, offset[axis])
    return None


def turn(angle_rad: float, tolerance_rad: float) -> Key | None:
    """Return the key that turns the hand towards an angle, or None if it is small enough."""
    if abs(angle_rad) > tolerance_rad:
        return YAW, math.copysign(YAW_KEY, angle_rad)
    return None


def press(key: Key | None, gripper: float) -> Floats:
    """Return the action (5,) for one key, or for none, with the gripper open or closed."""
    action = np.zeros(5, dtype=np.float32)
    action[GRIPPER] = gripper
    if key:
        action[key[0]] = key[1]
    return action
