"""What the networks see of an observation."""

import numpy as np

from robots.tasks.peg_insertion import layout
from thrifty.arrays import Floats

NEAR_M = 0.02  # Offsets are also given squashed at this scale, where millimetres decide.


def features(observation: Floats) -> Floats:
    """Map observations (..., 51) to float32 features (..., F), which are not standardised."""
    hand = observation[..., layout.HAND_POSITION]
    ring = observation[..., layout.RING_POSITION]
    to_handle = layout.grasp_point(observation) - hand
    to_peg = np.append(layout.PEG_XY_M, layout.PEG_TOP_M) - ring
    offsets = np.concatenate([to_handle, to_peg], axis=-1)

    ring_heading = layout.heading(observation[..., layout.RING_XYZW])
    hand_heading = layout.heading(observation[..., layout.HAND_XYZW])
    # Doubled, because the gripper fits the handle either way round.
    angles = np.stack([ring_heading, 2 * (ring_heading - hand_heading)], axis=-1)
    levels = np.stack([hand[..., 2], layout.closure(observation)], axis=-1)
    columns = [offsets, np.tanh(offsets / NEAR_M), np.sin(angles), np.cos(angles), levels]
    return np.concatenate(columns, axis=-1, dtype=np.float32)
