"""The 37 numbers of the UR5e that end every observation, and what is computed from them.

The world's x axis points away from the robot and z points up. Quaternions are x, y, z, w.
"""

import numpy as np

from thrifty.arrays import Bools, Floats
from thrifty.parts import Part

COSINES = slice(-37, -31)
SINES = slice(-31, -25)
VELOCITIES = slice(-25, -19)  # [rad/s]
HAND_POSITION = slice(-19, -16)  # The point between the fingertips, in [m].
HAND_XYZW = slice(-16, -12)
FINGER_ANGLES = slice(-12, -6)  # [rad]
FINGER_VELOCITIES = slice(-6, None)  # [rad/s]

ROBOT_TYPE = "ur5e"
_JOINTS = ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")


def position(name: str) -> Part:
    """Return the part that holds a body's position."""
    return Part(name=f"{name}_pos", shape=(3,), names=tuple("xyz"))


def orientation(name: str) -> Part:
    """Return the part that holds a body's orientation, as a quaternion."""
    return Part(name=f"{name}_quat", shape=(4,), names=tuple("xyzw"))


PARTS = (
    *(Part(name=f"joint_{what}", shape=(6,), names=_JOINTS) for what in ("cos", "sin", "vel")),
    position("hand"),
    orientation("hand"),
    Part(name="gripper_qpos", shape=(6,)),
    Part(name="gripper_qvel", shape=(6,)),
)

# `closure` is about -0.03 when open, 0.4 to 0.5 on a part, and 0.8 on nothing.
OPEN_BELOW_RAD = 0.1
EMPTY_ABOVE_RAD = 0.65
HOLD_RADIUS_M = 0.03  # Further than this from where a part is best held, it is held wrongly.
FINGER_M = 0.05  # How far a fingertip moves for each radian of `closure`.
TURN_ARM_M = 0.068  # A turn counts as the distance that it moves a point this far out.
NEAR_M = 0.02  # Features also give offsets squashed at this scale, where millimetres decide.


def x_axis(xyzw: Floats) -> Floats:
    """Return where the quaternions (..., 4) point the x axis, (..., 3)."""
    x, y, z, w = np.moveaxis(xyzw, -1, 0)
    return np.stack([1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)], axis=-1)


def heading(xyzw: Floats) -> Floats:
    """Return the direction of the x axis seen from above, in [rad]."""
    axis = x_axis(xyzw)
    return np.asarray(np.arctan2(axis[..., 1], axis[..., 0]))


def closure(observation: Floats) -> Floats:
    """Return the mean angle of the gripper's two driven joints, (...,), in [rad]."""
    angles = observation[..., FINGER_ANGLES]
    return np.asarray((angles[..., 0] + angles[..., 3]) / 2)


def holds(observation: Floats, grasp_point: Floats) -> Bools:
    """Return whether the fingers are closed on something at the point (..., 3), (...,)."""
    distance = np.linalg.norm(grasp_point - observation[..., HAND_POSITION], axis=-1)
    angle = closure(observation)
    return np.asarray(
        (angle >= OPEN_BELOW_RAD) & (angle <= EMPTY_ABOVE_RAD) & (distance <= HOLD_RADIUS_M)
    )


def pose(observation: Floats) -> Floats:
    """Return the hand's position, with its turn and grip as distances too."""
    turned = TURN_ARM_M * x_axis(observation[..., HAND_XYZW])
    grip = FINGER_M * closure(observation)[..., None]
    return np.concatenate([observation[..., HAND_POSITION], turned, grip], axis=-1)


def goal_features(offset: Floats, angles: list[Floats], *, active: Bools) -> Floats:
    """Describe an offset (..., 3) and angles, each (...,), in columns that are 0 unless active."""
    directions = [np.stack([np.sin(angle), np.cos(angle)], axis=-1) for angle in angles]
    columns = np.concatenate([offset, np.tanh(offset / NEAR_M), *directions], axis=-1)
    return np.where(active[..., None], columns, 0.0)
