"""Where things are: in the 51 numbers of an observation, and on the table.

The world's x axis points from the robot to the pegs and z points up. Quaternions are x, y, z, w.
"""

import numpy as np

from thrifty.arrays import Bools, Floats

OBSERVATION_SIZE = 51
RING_POSITION = slice(0, 3)  # [m]
RING_XYZW = slice(3, 7)
RING_POSITION_IN_HAND = slice(7, 10)  # [m]
RING_XYZW_IN_HAND = slice(10, 14)  # With w ≥ 0.
ARM_COSINES = slice(14, 20)
ARM_SINES = slice(20, 26)
ARM_VELOCITIES = slice(26, 32)  # [rad/s]
HAND_POSITION = slice(32, 35)  # The point between the fingertips, in [m].
HAND_XYZW = slice(35, 39)
FINGER_ANGLES = slice(39, 45)  # [rad]
FINGER_VELOCITIES = slice(45, 51)  # [rad/s]

HORIZON = 175  # [steps]
YAW_KEY = 0.45  # The yaw action of one key press.

TABLE_HEIGHT_M = 0.82
RING_REST_HEIGHT_M = 0.83
PEG_XY_M = np.array([0.23, -0.1])
SPARE_PEG_XY_M = np.array([0.23, 0.1])  # The square one, which is only an obstacle.
PEG_TOP_M = 0.95
GRASP_RADIUS_M = 0.068  # From the ring's centre to where its handle is best held.
OPEN_BELOW_RAD = 0.1  # Of `closure`: about -0.03 open, 0.48 on the handle and 0.8 on nothing.
EMPTY_ABOVE_RAD = 0.65
HOLD_RADIUS_M = 0.03  # Further than this from the grasp point, the fingers hold the wrong part.


def x_axis(xyzw: Floats) -> Floats:
    """Return where the quaternions (..., 4) point the x axis, (..., 3)."""
    x, y, z, w = np.moveaxis(xyzw, -1, 0)
    return np.stack([1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)], axis=-1)


def heading(xyzw: Floats) -> Floats:
    """Return the direction of the x axis seen from above, in [rad]. A ring's handle lies on it."""
    axis = x_axis(xyzw)
    return np.asarray(np.arctan2(axis[..., 1], axis[..., 0]))


def grasp_point(observation: Floats) -> Floats:
    """Return the point on the handle that the hand should close on, (..., 3), in [m]."""
    return observation[..., RING_POSITION] + GRASP_RADIUS_M * x_axis(observation[..., RING_XYZW])


def closure(observation: Floats) -> Floats:
    """Return the mean angle of the gripper's two driven joints, (...,), in [rad]."""
    angles = observation[..., FINGER_ANGLES]
    return np.asarray((angles[..., 0] + angles[..., 3]) / 2)


def holds_handle(observation: Floats) -> Bools:
    """Return whether the fingers are closed on the ring's handle, (...,)."""
    distance = np.linalg.norm(grasp_point(observation) - observation[..., HAND_POSITION], axis=-1)
    angle = closure(observation)
    return np.asarray(
        (angle >= OPEN_BELOW_RAD) & (angle <= EMPTY_ABOVE_RAD) & (distance <= HOLD_RADIUS_M)
    )
