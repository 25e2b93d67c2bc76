"""robosuite's operational space controller (OSC_POSE) for a six-joint arm, compiled.

Position and orientation are uncoupled. Six joints leave no null space, so robosuite's posture
term is zero and is left out.
"""

import math
from typing import NamedTuple

import numpy as np

from robots.sim.native import compiled
from thrifty.arrays import Floats

JOINTS = 6
STIFFNESS = 150.0  # [1/s²]
DAMPING = 2.0 * math.sqrt(STIFFNESS)  # Critical, in [1/s].
SINGULAR_PIVOT = 1e-12  # Keeps torques finite when the arm is stretched straight.


class Arm(NamedTuple):
    """Views of MuJoCo's arrays, in which the arm's hinges come first, and the controller's goal."""

    joint_axes: Floats  # (njnt, 3), in the world.
    joint_anchors: Floats  # (njnt, 3), in [m].
    joint_velocities: Floats  # (nv,), in [rad/s].
    bias_torques: Floats  # (nv,), gravity and Coriolis, in [N m].
    mass_matrix: Floats  # (nv, nv)
    hand_position: Floats  # (3,), in [m].
    hand_rotation: Floats  # (3, 3), hand to world.
    goal_position: Floats  # (3,), in [m].
    goal_rotation: Floats  # (3, 3), hand to world.


@compiled
def _solve_in_place(matrix: Floats, columns: Floats) -> None:
    """Replace `columns` (n, k) with matrix⁻¹ columns, and destroy the positive definite `matrix`.

    Plain loops, because LAPACK is slower at this size and takes numba seconds to link.
    """
    size, count = columns.shape
    for pivot in range(size):
        scale = 1.0 / max(matrix[pivot, pivot], SINGULAR_PIVOT)
        for j in range(pivot + 1, size):
            matrix[pivot, j] *= scale
        for j in range(count):
            columns[pivot, j] *= scale
        for row in range(size):
            if row != pivot:
                factor = matrix[row, pivot]
                for j in range(pivot + 1, size):
                    matrix[row, j] -= factor * matrix[pivot, j]
                for j in range(count):
                    columns[row, j] -= factor * columns[pivot, j]


@compiled
def write_torques(arm: Arm, torques: Floats) -> None:
    """Set the first six `torques`, in [N m], to pull the hand towards its goal."""
    # Transposed: a row per joint, three columns of translation and three of rotation.
    jacobian = np.empty((JOINTS, 6))
    acceleration = np.empty((6, 1))
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        for joint in range(JOINTS):
            lever_j = arm.hand_position[j] - arm.joint_anchors[joint, j]
            lever_k = arm.hand_position[k] - arm.joint_anchors[joint, k]
            jacobian[joint, i] = (
                arm.joint_axes[joint, j] * lever_k - arm.joint_axes[joint, k] * lever_j
            )
            jacobian[joint, 3 + i] = arm.joint_axes[joint, i]
        turn_error = 0.0
        for column in range(3):
            turn_error += 0.5 * arm.hand_rotation[j, column] * arm.goal_rotation[k, column]
            turn_error -= 0.5 * arm.hand_rotation[k, column] * arm.goal_rotation[j, column]
        acceleration[i, 0] = STIFFNESS * (arm.goal_position[i] - arm.hand_position[i])
        acceleration[3 + i, 0] = STIFFNESS * turn_error

    mass = np.empty((JOINTS, JOINTS))
    response = np.empty((JOINTS, 6))  # Becomes M⁻¹ Jᵀ.
    for joint in range(JOINTS):
        for i in range(6):
            acceleration[i, 0] -= DAMPING * jacobian[joint, i] * arm.joint_velocities[joint]
            mass[joint, i] = arm.mass_matrix[joint, i]
            response[joint, i] = jacobian[joint, i]
    _solve_in_place(mass, response)

    # J M⁻¹ Jᵀ, without the blocks that would couple translation with rotation.
    mobility = np.empty((6, 6))
    for i in range(6):
        for j in range(6):
            mobility[i, j] = 0.0
            if i // 3 == j // 3:
                for joint in range(JOINTS):
                    mobility[i, j] += jacobian[joint, i] * response[joint, j]
    _solve_in_place(mobility, acceleration)
    wrench = acceleration

    for joint in range(JOINTS):
        torques[joint] = arm.bias_torques[joint]
        for i in range(6):
            torques[joint] += jacobian[joint, i] * wrench[i, 0]
