"""Hand-made features of block stacking, which the networks take as input."""

import numpy as np

from robots.tasks.block_stacking import layout
from robots.tasks.ur5e import arm
from thrifty.arrays import Floats


def features(observation: Floats) -> Floats:
    """Map observations (..., 60) to float32 features (..., 21), which are not standardised.

    As in peg insertion, each half of the task sees only its own goal.
    """
    hand_heading = arm.heading(observation[..., arm.HAND_XYZW])
    holding = layout.holds_red(observation)
    # A block looks the same after a quarter turn, and the gripper after a half.
    twist = 4 * (layout.red_heading(observation) - hand_heading)
    obstacle = 2 * (layout.green_bearing(observation) - hand_heading)
    crowded = (layout.is_crowded(observation) & ~holding)[..., None]
    return np.concatenate(
        [
            arm.goal_features(observation[..., layout.HAND_TO_RED], [twist], active=~holding),
            crowded * np.stack([np.sin(obstacle), np.cos(obstacle)], axis=-1),
            arm.goal_features(layout.to_stacked(observation), [], active=holding),
            crowded,
            observation[..., layout.RED_POSITION][..., 2:],
            observation[..., arm.HAND_POSITION][..., 2:],
            np.stack([arm.closure(observation), holding], axis=-1),
        ],
        axis=-1,
        dtype=np.float32,
    )
