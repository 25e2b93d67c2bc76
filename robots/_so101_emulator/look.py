"""Draws what the cameras see."""

import mujoco
import numpy as np

from robots._so101_emulator.model import FINGERS, LAYER_M, SHADOW, build_model
from robots.sim.gl_thread import with_context
from robots.sim.renderer import Stage
from thrifty.arrays import Floats, Image

SHADOW_SQUASH = 1e-3  # Not zero, so that a shadow still has normals to be lit by.


class Renderer:
    """Renders the scene from either camera."""

    def __init__(self, width: int, height: int) -> None:
        self._size = width, height
        self._stage = with_context(lambda: Stage(build_model(), self._decorate))

    def draw(self, state: Floats, camera: str) -> Image:
        """Return a camera's picture. `state` is the model's qpos, and then the plate's position."""
        self._plate_m = state[-3:]
        return with_context(lambda: self._stage.draw(state[:-3], camera, *self._size))

    def _decorate(
        self, model: mujoco.MjModel, data: mujoco.MjData, scene: mujoco.MjvScene, camera: str
    ) -> None:
        scene.geoms[model.body("plate").geomadr[0]].pos[:] = self._plate_m
        # Real shadows would double the work. These fall straight down, which shows depth better.
        for name in ("cube", *FINGERS):
            caster, shadow = scene.geoms[model.geom(name).id], scene.geoms[scene.ngeom]
            scene.ngeom += 1
            flat = caster.mat * np.array([[1.0], [1.0], [SHADOW_SQUASH]])
            place = np.array([*caster.pos[:2], 4 * LAYER_M])
            size, colour = caster.size.astype(float), np.array(SHADOW, np.float32)
            mujoco.mjv_initGeom(shadow, caster.type, size, place, flat.ravel(), colour)
