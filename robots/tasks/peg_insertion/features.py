"""Hand-made features of peg insertion, which the networks take as input."""

import numpy as np

from robots.tasks.peg_insertion import layout
from robots.tasks.ur5e import arm
from thrifty.arrays import Floats

_PEG_TOP_XYZ_M = np.append(layout.PEG_XY_M, layout.PEG_TOP_M)


def features(observation: Floats) -> Floats:
    """Map observations (..., 51) to float32 features (..., 19), which are not standardised.

    Each half of the task sees only its own goal, and zeros for the other's. A network that sees
    both learns accidents of the demonstrations, such as where the peg was when someone grasped.
    """
    hand = observation[..., arm.HAND_POSITION]
    ring = observation[..., layout.RING_POSITION]
    ring_heading = arm.heading(observation[..., layout.RING_XYZW])
    twist = ring_heading - arm.heading(observation[..., arm.HAND_XYZW])
    holding = layout.holds_handle(observation)

    # The twist is doubled, because the gripper fits the handle either way round.
    reaching = arm.goal_features(
        layout.grasp_point(observation) - hand, [2 * twist], active=~holding
    )
    carrying = arm.goal_features(_PEG_TOP_XYZ_M - ring, [ring_heading], active=holding)
    always = np.stack([hand[..., 2], arm.closure(observation), holding], axis=-1)
    return np.concatenate([reaching, carrying, always], axis=-1, dtype=np.float32)
