"""The SO-101's joints and links.

The lengths, axes and ranges are those of `so101_new_calib` in TheRobotStudio/SO-ARM100
(Apache-2.0). The base's x points forward, y left and z up. With every joint at zero, the upper
arm stands upright, and the forearm and the jaws point forward, with the moving jaw on top.

A `pose` has LeRobot's units, (6,): five joints in [°], and the gripper from 0 (shut) to 100.
"""

import math
from collections.abc import Sequence

import numpy as np

from thrifty.arrays import Floats

JOINTS = ("shoulder_pan", "shoulder_lift", "elbow_flex", "wrist_flex", "wrist_roll", "gripper")
AXES = ((0, 0, -1), (0, 1, 0), (0, 1, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0))
# From each joint's parent to the joint, at the zero pose.
LINKS_M = (
    (0.0388, 0.0, 0.0624),
    (0.0304, 0.0, 0.0542),
    (0.0280, 0.0, 0.1126),
    (0.1349, 0.0, 0.0052),
    (0.0611, 0.0, 0.0),
    (0.0234, 0.0, 0.0202),
)
TIP_M = (0.0981, 0.0, -0.0079)  # From wrist_roll to the inside of the fixed jaw's tip.
JAW_SHUT_DEG, JAW_OPEN_DEG = -10.0, 100.0

LOWEST = np.array([-110.0, -100.0, -96.8, -95.0, -160.0, 0.0])
HIGHEST = np.array([110.0, 100.0, 96.8, 95.0, 160.0, 100.0])
REST = np.array([0.0, -99.0, 96.0, 60.0, 0.0, 2.0])  # Folded, with the jaws on the table.

_DEGREES_PER_UNIT = np.array([1.0] * 5 + [(JAW_OPEN_DEG - JAW_SHUT_DEG) / 100])
_DEGREES_AT_ZERO = np.array([0.0] * 5 + [JAW_SHUT_DEG])


def to_radians(pose: Floats | Sequence[float]) -> Floats:
    angles: Floats = np.radians(np.asarray(pose) * _DEGREES_PER_UNIT + _DEGREES_AT_ZERO)
    return angles


def to_pose(radians: Floats) -> Floats:
    pose: Floats = (np.degrees(radians) - _DEGREES_AT_ZERO) / _DEGREES_PER_UNIT
    return pose


def pan_towards(point_m: Floats) -> float:
    """Return the shoulder_pan, in [°], that turns the arm to a point."""
    return -math.degrees(math.atan2(point_m[1], point_m[0] - LINKS_M[0][0]))


def reach_of(point_m: Floats) -> float:
    """Return a point's distance from the axis of shoulder_pan, in [m]."""
    return math.hypot(point_m[0] - LINKS_M[0][0], point_m[1])


def pointing_down(point_m: Floats, roll: float, gripper: float) -> Floats:
    """Return the pose that points the jaws down, with the middle of their tips near a point."""
    (upper_x, _, upper_z), (fore_x, _, fore_z) = LINKS_M[2:4]
    upper, fore = math.hypot(upper_x, upper_z), math.hypot(fore_x, fore_z)
    out = reach_of(point_m) - LINKS_M[1][0]
    up = point_m[2] + TIP_M[0] + LINKS_M[4][0] - LINKS_M[0][2] - LINKS_M[1][2]
    cosine = (out**2 + up**2 - upper**2 - fore**2) / (2 * upper * fore)
    bend = math.acos(min(max(cosine, -1.0), 1.0))
    slope = math.atan2(up, out) + math.atan2(fore * math.sin(bend), upper + fore * math.cos(bend))
    lift = math.degrees(math.atan2(upper_z, upper_x) - slope)
    elbow = math.degrees(math.atan2(fore_z, fore_x) - slope + bend) - lift
    pose = (pan_towards(point_m), lift, elbow, 90 - lift - elbow, roll, gripper)
    within: Floats = np.clip(pose, LOWEST, HIGHEST)
    return within
