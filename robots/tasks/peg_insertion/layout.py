"""The layout of peg insertion's 51 observed numbers, and the sizes of its scene.

`robots.tasks.ur5e.arm` describes the last 37 numbers. The ring's handle lies on its x axis.
"""

import numpy as np

from robots.tasks.ur5e import arm
from thrifty.arrays import Bools, Floats
from thrifty.parts import Part

OBSERVATION_SIZE = 51
RING_POSITION = slice(0, 3)  # [m]
RING_XYZW = slice(3, 7)
RING_POSITION_IN_HAND = slice(7, 10)  # [m]
RING_XYZW_IN_HAND = slice(10, 14)  # With w ≥ 0.
PARTS = (
    arm.position("ring"),
    arm.orientation("ring"),
    # These two are in the hand's frame, so their names do not end as those in the world's do.
    Part(name="ring_pos_in_hand", shape=(3,), names=tuple("xyz")),
    Part(name="ring_quat_in_hand", shape=(4,), names=tuple("xyzw")),
    *arm.PARTS,
)

HORIZON = 175  # [steps]

TABLE_HEIGHT_M = 0.82
RING_REST_HEIGHT_M = 0.83
PEG_XY_M = np.array([0.23, -0.1])
SPARE_PEG_XY_M = np.array([0.23, 0.1])  # The square one, which is only an obstacle.
PEG_TOP_M = 0.95
GRASP_RADIUS_M = 0.068  # From the ring's centre to where its handle is best held.


def grasp_point(observation: Floats) -> Floats:
    """Return the point on the handle that the hand should close on, (..., 3), in [m]."""
    return observation[..., RING_POSITION] + GRASP_RADIUS_M * arm.x_axis(
        observation[..., RING_XYZW]
    )


def holds_handle(observation: Floats) -> Bools:
    """Return whether the fingers are closed on the ring's handle, (...,)."""
    return arm.holds(observation, grasp_point(observation))
