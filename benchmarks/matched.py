"""The fair baselines: robosuite's and MuJoCo's own code, given our models and our settings."""

import importlib
from contextlib import ExitStack

import mujoco
import numpy as np

from benchmarks.stock import StockRobosuite
from robots.pictures import to_jpeg
from robots.sim.antialias import smoothed
from robots.sim.cache import cached_model
from robots.sim.gl import choose_backend
from robots.sim.peg_env import PegInsertionEnv
from robots.sim.renderer import leave_out_effects
from robots.tasks.peg_insertion import PEG_INSERTION
from robots.tasks.spec import Camera
from thrifty.arrays import Floats


class MatchedRobosuite(StockRobosuite):
    """robosuite's step loop and controller, running the very model that our simulator steps.

    Like ours, it makes one observation for each step, and not one for each control period.
    """

    def __init__(self) -> None:
        super().__init__(rendering=False)

    def _set_up_physics(self) -> None:
        env, (robot,) = self.env, self.env.robots
        env.sim = type(env.sim)(PegInsertionEnv().model)
        robot.reset_sim(env.sim)
        # robosuite would look for the visual shapes, sensors and square nut that this model lacks.
        env.model.generate_id_mappings = lambda sim: None
        env.visualize = lambda vis_settings: None
        robot.get_sensor_measurement = lambda name: np.zeros(3)
        round_peg, on_peg = env.nut_id, env.on_peg
        env.on_peg = lambda position, _: on_peg(position, round_peg)
        env.nuts, env.nut_id, env.nut_id_to_sensors = [env.nuts[round_peg]], 0, {}
        env.deterministic_reset = True
        self._observables = [each for each in env._observables.values() if each.is_enabled()]
        env._observables.clear()

    def step(self, action: Floats) -> bool:
        success = super().step(action)
        for observable in self._observables:
            observable.update(self.env.model_timestep, self.env._obs_cache, force=True)
        return success


class MatchedRenderer:
    """`mujoco.Renderer` with our shapes, shadows, edge smoothing and JPEG settings."""

    def __init__(self) -> None:
        choose_backend()
        # MuJoCo settled on a backend when it was imported, which was before one had been chosen.
        importlib.reload(importlib.import_module("mujoco.rendering.classic.gl_context"))
        self._look = PegInsertionEnv.LOOK
        self._model = cached_model(self._look.name, self._look.build)
        self._data = mujoco.MjData(self._model)
        self._opened = ExitStack()
        self._renderers = {camera.name: self._open(camera) for camera in PEG_INSERTION.cameras}

    def _open(self, camera: Camera) -> mujoco.Renderer:
        renderer = mujoco.Renderer(self._model, camera.height, camera.width)
        leave_out_effects(renderer.scene)
        return self._opened.enter_context(renderer)

    def picture(self, qpos: Floats, camera: Camera) -> bytes:
        """Return the JPEG of what a camera sees with the joints at `qpos`."""
        model, data, renderer = self._model, self._data, self._renderers[camera.name]
        data.qpos[:] = qpos
        mujoco.mj_kinematics(model, data)
        mujoco.mj_comPos(model, data)
        mujoco.mj_camlight(model, data)
        renderer.update_scene(data, camera.name)
        self._look.decorate(model, data, renderer.scene, camera.name)
        return to_jpeg(smoothed(renderer.render()))

    def close(self) -> None:
        self._opened.close()
