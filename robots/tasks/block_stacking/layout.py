"""The layout of block stacking's 60 observed numbers, and the sizes of its scene.

`robots.tasks.ur5e.arm` describes the last 37 numbers.
"""

import numpy as np

from robots.tasks.ur5e import arm
from thrifty.arrays import Bools, Floats
from thrifty.parts import Part

OBSERVATION_SIZE = 60
RED_POSITION = slice(0, 3)  # [m]
RED_XYZW = slice(3, 7)
GREEN_POSITION = slice(7, 10)
GREEN_XYZW = slice(10, 14)
HAND_TO_RED = slice(14, 17)  # [m], along the world's axes.
HAND_TO_GREEN = slice(17, 20)
RED_TO_GREEN = slice(20, 23)
PARTS = (
    arm.position("red"),
    arm.orientation("red"),
    arm.position("green"),
    arm.orientation("green"),
    *(
        Part(name=name, shape=(3,), names=tuple("xyz"))
        for name in ("hand_to_red", "hand_to_green", "red_to_green")
    ),
    *arm.PARTS,
)

HORIZON = 175  # [steps]

TABLE_HEIGHT_M = 0.8
RED_HALF_M = 0.02
GREEN_HALF_M = 0.025
# With the blocks' centres any nearer, an open finger could land on the green one.
CROWDED_WITHIN_M = 0.11


def holds_red(observation: Floats) -> Bools:
    """Return whether the fingers are closed on the red block, (...,)."""
    return arm.holds(observation, observation[..., RED_POSITION])


def to_stacked(observation: Floats) -> Floats:
    """Return how far the red block is from lying on the middle of the green, (..., 3), in [m]."""
    return np.asarray(observation[..., RED_TO_GREEN] + (0, 0, RED_HALF_M + GREEN_HALF_M))


def red_heading(observation: Floats) -> Floats:
    """Return the direction (...,) of one of the red block's upright faces, in [rad]."""
    xyzw = observation[..., RED_XYZW]
    x, y, z, w = np.moveaxis(xyzw, -1, 0)
    y_heading = np.arctan2(1 - 2 * (x * x + z * z), 2 * (x * y - w * z))
    is_x_level = np.abs(arm.x_axis(xyzw)[..., 2]) < np.sqrt(0.5)
    return np.where(is_x_level, arm.heading(xyzw), y_heading)


def green_bearing(observation: Floats) -> Floats:
    """Return the direction from the red block to the green, (...,), in [rad]."""
    offset = observation[..., RED_TO_GREEN]
    return np.asarray(np.arctan2(offset[..., 1], offset[..., 0]))


def is_crowded(observation: Floats) -> Bools:
    """Return whether the blocks are so close that an open finger could hit the green, (...,)."""
    gap = np.linalg.norm(observation[..., RED_TO_GREEN][..., :2], axis=-1)
    return np.asarray(gap < CROWDED_WITHIN_M)
