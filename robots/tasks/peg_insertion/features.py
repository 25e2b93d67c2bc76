"""What the networks see of an observation."""

import numpy as np

from robots.tasks.peg_insertion import layout
from thrifty.arrays import Bools, Floats

NEAR_M = 0.02  # Offsets are also given squashed at this scale, where millimetres decide.

_PEG_TOP_XYZ_M = np.append(layout.PEG_XY_M, layout.PEG_TOP_M)


def features(observation: Floats) -> Floats:
    """Map observations (..., 51) to float32 features (..., 19), which are not standardised.

    Each half of the task sees only its own goal, and zeros for the other's. A network that sees
    both learns accidents of the demonstrations, such as where the peg was when someone grasped.
    """
    hand = observation[..., layout.HAND_POSITION]
    ring = observation[..., layout.RING_POSITION]
    ring_heading = layout.heading(observation[..., layout.RING_XYZW])
    twist = ring_heading - layout.heading(observation[..., layout.HAND_XYZW])
    holding = layout.holds_handle(observation)

    # The twist is doubled, because the gripper fits the handle either way round.
    reaching = _goal(layout.grasp_point(observation) - hand, 2 * twist, active=~holding)
    carrying = _goal(_PEG_TOP_XYZ_M - ring, ring_heading, active=holding)
    always = np.stack([hand[..., 2], layout.closure(observation), holding], axis=-1)
    return np.concatenate([reaching, carrying, always], axis=-1, dtype=np.float32)


def _goal(offset: Floats, angle: Floats, *, active: Bools) -> Floats:
    """Describe an offset (..., 3) and an angle (...,) in eight columns, zero where not active."""
    direction = np.stack([np.sin(angle), np.cos(angle)], axis=-1)
    columns = np.concatenate([offset, np.tanh(offset / NEAR_M), direction], axis=-1)
    return np.where(active[..., None], columns, 0.0)
