"""Draws camera frames with MuJoCo's renderer."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import mujoco
import numpy as np

from robots.sim.antialias import smoothed
from robots.sim.cache import build_lock, cached_model
from robots.sim.gl_thread import MAX_HEIGHT, MAX_WIDTH, with_context
from thrifty.arrays import Floats, Image
from thrifty.errors import ThriftyError

EXTRA_GEOMS = 200

# Adds to or adjusts a posed scene just before the named camera draws it.
Decorate: TypeAlias = Callable[[mujoco.MjModel, mujoco.MjData, mujoco.MjvScene, str], None]


class BadCameraError(ThriftyError, ValueError):
    """The camera does not exist, or cannot give a frame of that size."""


@dataclass(frozen=True, kw_only=True)
class Look:
    """The model that draws a task. It shares only its joints with the model for physics."""

    name: str
    cameras: tuple[str, ...]
    build: Callable[[], mujoco.MjModel]
    decorate: Decorate


def render(look: Look, qpos: Floats, camera: str, width: int, height: int) -> Image:
    """Return what `camera` sees with the joints at `qpos`.

    Raises:
        BadCameraError: The camera or the size does not exist.
        GraphicsError: This machine cannot render.
    """
    if camera not in look.cameras:
        raise BadCameraError(f"Unknown camera {camera!r}. Choose from: {', '.join(look.cameras)}.")
    if not (1 <= width <= MAX_WIDTH and 1 <= height <= MAX_HEIGHT):
        raise BadCameraError(
            f"A frame is 1 × 1 to {MAX_WIDTH} × {MAX_HEIGHT} pixels, not {width} × {height}."
        )
    return with_context(lambda: _stage(look).draw(qpos, camera, width, height))


def leave_out_effects(scene: mujoco.MjvScene) -> None:
    """Switch off the effects that cost a software renderer the most."""
    for costly in ("SHADOW", "REFLECTION", "SKYBOX", "HAZE"):
        scene.flags[getattr(mujoco.mjtRndFlag, f"mjRND_{costly}")] = False


class Stage:
    """One model, loaded into the current context. Use it only through `with_context`."""

    def __init__(self, model: mujoco.MjModel, decorate: Decorate | None = None) -> None:
        self._decorate = decorate
        self._model = model
        self._model.vis.global_.offwidth = MAX_WIDTH
        self._model.vis.global_.offheight = MAX_HEIGHT
        self._data = mujoco.MjData(self._model)
        self.options = mujoco.MjvOption()
        self._camera = mujoco.MjvCamera()
        self._camera.type = mujoco.mjtCamera.mjCAMERA_FIXED
        self._scene = mujoco.MjvScene(self._model, model.ngeom + EXTRA_GEOMS)
        leave_out_effects(self._scene)
        self._resources = mujoco.MjrContext(self._model, mujoco.mjtFontScale.mjFONTSCALE_50)
        with build_lock("antialias"):
            smoothed(np.empty((0, 0, 3), dtype=np.uint8))  # Compiles, or loads the cached code.

    def draw(self, qpos: Floats, camera: str, width: int, height: int) -> Image:
        model, data, scene = self._model, self._data, self._scene
        data.qpos[:] = qpos
        mujoco.mj_kinematics(model, data)
        mujoco.mj_comPos(model, data)
        mujoco.mj_camlight(model, data)
        self._camera.fixedcamid = model.camera(camera).id
        everything = mujoco.mjtCatBit.mjCAT_ALL
        mujoco.mjv_updateScene(model, data, self.options, None, self._camera, everything, scene)
        if self._decorate:
            self._decorate(model, data, scene, camera)

        viewport = mujoco.MjrRect(0, 0, width, height)
        bottom_up = np.empty((height, width, 3), dtype=np.uint8)
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, self._resources)
        mujoco.mjr_render(viewport, scene, self._resources)
        mujoco.mjr_readPixels(bottom_up, None, viewport, self._resources)
        return smoothed(bottom_up[::-1].copy())

    def close(self) -> None:
        self._resources.free()


@functools.cache
def _stage(look: Look) -> Stage:
    return Stage(cached_model(look.name, look.build), look.decorate)
