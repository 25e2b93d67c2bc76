"""Block stacking as a Gymnasium environment."""

import math

import mujoco
import numpy as np

from robots.sim import stack_look
from robots.sim.arm_env import ArmEnv
from robots.sim.stack_model import GREEN_BODY, GREEN_GEOM, RED_BODY, RED_GEOM, stack_scene
from robots.tasks.block_stacking import layout
from thrifty.arrays import Floats

# As in robosuite: both centres lie in a square, and the circles around the blocks do not overlap.
START_RANGE_M = 0.08
MIN_START_GAP_M = math.sqrt(2) * (layout.RED_HALF_M + layout.GREEN_HALF_M)

LIFTED_ABOVE_M = layout.TABLE_HEIGHT_M + 0.04
TOUCHING_WITHIN_M = 1e-4
_PADS = [f"gripper0_right_{side}_fingerpad_collision" for side in ("left", "right")]


class BlockStackingEnv(ArmEnv):
    """A UR5e puts the red block on the green. `robots.tasks.block_stacking.layout` has the rest."""

    LOOK = stack_look.LOOK
    PARTS = {RED_BODY: "red block", GREEN_BODY: "green block"}
    OBSERVATION_SIZE = layout.OBSERVATION_SIZE

    def __init__(self) -> None:
        super().__init__(stack_scene, layout.HORIZON)
        self._red, self._green = self._parts

    def _random_positions(self) -> Floats:
        red = green = self.np_random.uniform(-START_RANGE_M, START_RANGE_M, 2)
        while math.dist(red, green) <= MIN_START_GAP_M:
            green = self.np_random.uniform(-START_RANGE_M, START_RANGE_M, 2)
        heights = layout.TABLE_HEIGHT_M + np.array([layout.RED_HALF_M, layout.GREEN_HALF_M])
        return np.column_stack([[red, green], heights])

    def _relations(self) -> Floats:
        red, green, hand = self._red.xpos, self._green.xpos, self._grip.xpos
        return np.concatenate([red - hand, green - hand, green - red])

    def _is_success(self) -> bool:
        """Return whether the red block lies on the green and is let go, as robosuite checks."""
        return bool(
            self._red.xpos[2] > LIFTED_ABOVE_M
            and self._touches_red(GREEN_GEOM)
            and not all(map(self._touches_red, _PADS))
        )

    def _touches_red(self, geom: str) -> bool:
        """Return whether a geom touches the red block, by distance: sleeping has no contacts."""
        pair = self.model.geom(RED_GEOM).id, self.model.geom(geom).id
        gap = mujoco.mj_geomDistance(self.model, self.data, *pair, 2 * TOUCHING_WITHIN_M, None)
        return bool(gap < TOUCHING_WITHIN_M)
