"""Cable routing as in a real lab: the arm is imprecise, and the light and the camera's aim change.

The paper measures none of these. Their sizes were chosen so that cloning 25 demonstrations mostly
fails, as it does there, while the script still succeeds.
"""

import math
from functools import partial

import mujoco
import numpy as np

from robots.sim import cable_model
from robots.sim.cable_env import CableRoutingEnv
from robots.sim.cable_model import CAMERA_DISTANCE_M, LINKS
from robots.sim.cable_scene import CableScene, _add_moving_parts
from robots.sim.renderer import Look, render
from thrifty.arrays import Floats, Image

# A dVRK's joints are pulled by wires, which have slack and stretch.
BACKLASH_M = (0.001, 0.004)  # After a reversal, each axis loses this much travel.
SKEW_RAD = 0.15  # For a whole episode, every step is turned by at most this much.
SLIP = 0.1  # The standard deviation of each step's own error, as a share of its length.

LAMP_ELEVATION_RAD = (0.4, 1.3)
LAMP_BRIGHTNESS = (0.15, 0.7)
ROOM_BRIGHTNESS = (0.1, 0.45)
WARMTH = 0.25  # A light's red is at most this share above its green, and its blue as far below.

# The camera is off its aim by at most this much: sideways [m], upwards [m] and in roll [rad].
CAMERA_ERROR = np.array([0.005, 0.007, 0.05])


class VariedCableScene(CableScene):
    """A cable scene whose light and camera differ from one episode to the next."""

    def __init__(self) -> None:
        super().__init__()
        self._light = np.eye(3)  # The lamp's direction, the lamp's colour and the room's colour.
        self._camera_error = np.zeros(3)

    def lay_out(self, rng: np.random.Generator, tool: Floats | None = None) -> None:
        super().lay_out(rng, tool)
        self._light = _random_light(rng)
        self._camera_error = rng.uniform(-CAMERA_ERROR, CAMERA_ERROR)

    def picture(self, camera: str, width: int, height: int) -> Image:
        drawn = np.vstack([self.tool, self.points, self._light, self._camera_error])
        return render(_LOOK, drawn.ravel(), camera, width, height)


class VariedCableEnv(CableRoutingEnv):
    """The seed decides everything that varies, so a start can be run again."""

    def __init__(self) -> None:
        super().__init__()
        self.scene = VariedCableScene()

    def _start(self) -> None:
        super()._start()
        rng = self.np_random
        self._half_backlash_m = rng.uniform(*BACKLASH_M, 2) / 2
        self._slack_m = rng.uniform(-1, 1, 2) * self._half_backlash_m
        skew = rng.uniform(-SKEW_RAD, SKEW_RAD)
        self._skew = np.array([[math.cos(skew), -math.sin(skew)], [math.sin(skew), math.cos(skew)]])

    def _move(self, step_m: Floats) -> None:
        """Add the arm's errors before the workspace's rule, so that its limits always hold."""
        pulled = self._slack_m + step_m
        self._slack_m = np.clip(pulled, -self._half_backlash_m, self._half_backlash_m)
        moved = self._skew @ (pulled - self._slack_m)
        super()._move(moved + self.np_random.normal(0, SLIP * np.hypot(*moved), 2))


def _random_light(rng: np.random.Generator) -> Floats:
    bearing, elevation = rng.uniform(0, math.tau), rng.uniform(*LAMP_ELEVATION_RAD)
    across = math.cos(elevation)
    direction = across * math.cos(bearing), across * math.sin(bearing), -math.sin(elevation)
    colours = [
        rng.uniform(*brightness) * (1 + rng.uniform(-WARMTH, WARMTH) * np.array([1, 0, -1]))
        for brightness in (LAMP_BRIGHTNESS, ROOM_BRIGHTNESS)
    ]
    return np.vstack([direction, *colours])


def _decorate(
    model: mujoco.MjModel, data: mujoco.MjData, scene: mujoco.MjvScene, camera: str
) -> None:
    _add_moving_parts(model, data, scene, camera)
    *light, (sideways, upwards, roll) = data.qpos.reshape(-1, 3)[LINKS + 2 :]
    for eye in scene.camera:
        right = np.cross(eye.forward, eye.up)
        eye.pos += sideways * right + upwards * eye.up
        eye.up = math.cos(roll) * eye.up + math.sin(roll) * right
    room, lamp = scene.lights[:2]
    lamp.dir, lamp.diffuse, room.ambient = light
    lamp.pos, lamp.castshadow = -CAMERA_DISTANCE_M * lamp.dir, True
    scene.flags[mujoco.mjtRndFlag.mjRND_SHADOW] = True
    scene.geoms[0].category = mujoco.mjtCatBit.mjCAT_DECOR  # Or the table speckles itself.


_LOOK = Look(
    name="varied_cable_look",
    cameras=("main",),
    build=partial(cable_model._stage, carriers=LINKS + 6, shadow_px=512),
    decorate=_decorate,
)
