"""Peg insertion as a Gymnasium environment."""

import math

import mujoco
import numpy as np

from robots.sim import peg_look
from robots.sim.arm_env import ArmEnv
from robots.sim.peg_model import RING_BODY, peg_scene
from robots.tasks.peg_insertion import layout
from thrifty.arrays import Floats

RING_START_LOW_M = (-0.115, -0.225)
RING_START_HIGH_M = (-0.11, -0.11)

# robosuite's success check: the ring is around the foot of the peg, and the hand is not inside it.
ON_PEG_WITHIN_M = 0.03
ON_PEG_BELOW_M = layout.TABLE_HEIGHT_M + 0.05
HAND_CLEAR_M = math.atanh(0.4) / 10


class PegInsertionEnv(ArmEnv):
    """A UR5e puts a ring on a peg. `robots.tasks.peg_insertion.layout` names the observation."""

    LOOK = peg_look.LOOK
    PARTS = {RING_BODY: "ring"}
    OBSERVATION_SIZE = layout.OBSERVATION_SIZE

    def __init__(self) -> None:
        super().__init__(peg_scene, layout.HORIZON)
        [self._ring] = self._parts

    def _random_positions(self) -> Floats:
        x, y = self.np_random.uniform(RING_START_LOW_M, RING_START_HIGH_M)
        return np.array([[x, y, layout.RING_REST_HEIGHT_M]])

    def _relations(self) -> Floats:
        """Return the ring's position and orientation in the hand's frame."""
        ring, hand = self._ring, self._hand
        world_to_hand, ring_to_hand = np.empty(4), np.empty(4)
        mujoco.mju_negQuat(world_to_hand, hand.xquat)
        mujoco.mju_mulQuat(ring_to_hand, world_to_hand, ring.xquat)
        xyzw = math.copysign(1.0, ring_to_hand[0]) * np.roll(ring_to_hand, -1)
        return np.append((ring.xpos - self._grip.xpos) @ hand.xmat.reshape(3, 3), xyzw)

    def _is_success(self) -> bool:
        ring = self._ring.xpos
        return bool(
            np.abs(ring[:2] - layout.PEG_XY_M).max() < ON_PEG_WITHIN_M
            and ring[2] < ON_PEG_BELOW_M
            and np.linalg.norm(ring - self._grip.xpos) > HAND_CLEAR_M
        )
