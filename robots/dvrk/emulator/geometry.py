"""Where the emulated arm stands over the table, and its kinematics. Lengths are in [m]."""

import math

import numpy as np

from robots.dvrk.profile import Table
from robots.tasks.cable_routing.layout import WORKSPACE
from thrifty.arrays import Floats

WORKING_HEIGHT_M = 0.007
PEG_TOP_M = 0.02
# As on a real dVRK, poses are given as the camera sees them: x left, y up and z away.
_CAMERA_ON_TABLE = np.array([0.0, -0.283, 0.288])
_ARM_AXES_ON_TABLE = np.array([[-1, 0, 0], [0, 1, 1], [0, 1, -1]]) / [[1], [2**0.5], [2**0.5]]
REMOTE_CENTRE = np.array([0.0, 0.04, 0.12])  # On the table's axes.

# Yaw and pitch in [rad], and insertion.
LOWEST_JOINTS = np.array([math.radians(-91), math.radians(-53), 0.045])
HIGHEST_JOINTS = np.array([math.radians(91), math.radians(53), 0.24])
CANNULA_M = 0.043  # With less insertion than this, the arm does not start Cartesian control.
JOINT_LIMITS_PER_S = np.array([math.pi / 2, math.pi / 2, 0.2])  # Of speed, and of acceleration.


def to_arm(on_table: Floats) -> Floats:
    """Convert a point (3,) from the table's frame to the frame in which the arm reports poses."""
    return np.asarray(_ARM_AXES_ON_TABLE @ (on_table - _CAMERA_ON_TABLE))


def to_table(in_arm_frame: Floats) -> Floats:
    """Convert a point (3,) from the frame in which the arm reports poses to the table's frame."""
    return np.asarray(in_arm_frame @ _ARM_AXES_ON_TABLE + _CAMERA_ON_TABLE)


def to_local(position: Floats, xyzw: Floats) -> tuple[Floats, Floats]:
    """Convert a pose to the arm's own frame, which has the table's axes at the remote centre."""
    # The two sets of axes are half a turn apart, about the line between their y axes.
    axis = _ARM_AXES_ON_TABLE[1] + (0, 1, 0)
    axis /= np.linalg.norm(axis)
    turned = np.append(xyzw[3] * axis + np.cross(axis, xyzw[:3]), -axis @ xyzw[:3])
    return to_table(position) - REMOTE_CENTRE, turned


def joints_for(position: Floats) -> Floats | None:
    """Return the joints (3,) for a position, clipped to their limits, or None if unsolvable."""
    x, y, z = to_table(position) - REMOTE_CENTRE
    if not 1e-3 < (depth := math.hypot(x, y, z)) < math.inf:
        return None
    joints = math.atan2(x, -z), math.asin(y / depth), depth
    return np.clip(joints, LOWEST_JOINTS, HIGHEST_JOINTS)


def position_at(joints: Floats) -> Floats:
    """Return the tool's position (3,) for this yaw, pitch and insertion."""
    yaw, pitch, depth = joints
    shaft = math.cos(pitch) * math.sin(yaw), math.sin(pitch), -math.cos(pitch) * math.cos(yaw)
    return to_arm(REMOTE_CENTRE + depth * np.array(shaft))


def true_table() -> Table:
    """Return the table that a perfect calibration of the emulator would find."""

    def mark(x: float, y: float, z: float = WORKING_HEIGHT_M) -> tuple[float, ...]:
        return tuple(to_arm(np.array([x, y, z])).round(5).tolist())

    x, y = WORKSPACE.half_size
    return Table(
        near_left=mark(-x, -y),
        near_right=mark(x, -y),
        far_left=mark(-x, y),
        pegs=tuple(mark(peg[0], peg[1], PEG_TOP_M) for peg in WORKSPACE.pegs),
    )
