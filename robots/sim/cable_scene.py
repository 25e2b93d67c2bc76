"""A cable on a table, dragged by a tool. The task's environment and the dVRK emulator share it."""

import math
from itertools import pairwise

import mujoco
import numpy as np

from robots.sim import cable_model
from robots.sim.cable_model import CABLE_RADIUS_M, GRIP_HEIGHT_M, LINKS, TIMESTEP_S
from robots.sim.cache import cached_model
from robots.sim.renderer import Look, render
from thrifty.arrays import Floats, Image

SPEED_M_S = 0.08
SETTLE_STEPS = 25
START_X_M = (-0.048, -0.036)
START_Y_M = (-0.025, 0.025)
START_WAVE_RAD = 0.5  # The cable trails off to the left, in a wave that is at most this steep.

CABLE = (0.85, 0.08, 0.08, 1.0)
JAWS = (0.12, 0.12, 0.13, 1.0)
SHAFT = (0.45, 0.46, 0.48, 1.0)
SHAFT_LEANS = np.array([0.0, 0.35, 1.0])


class CableScene:
    """The physics and the pictures of the cable and its tool."""

    def __init__(self) -> None:
        self.model = cached_model("cable", cable_model.physics)
        self.data = mujoco.MjData(self.model)

    @property
    def tool(self) -> Floats:
        """The tool's position (3,) in the table's frame, with z up from its top, in [m]."""
        return np.array(self.data.mocap_pos[0])

    @property
    def points(self) -> Floats:
        """The cable's points (N, 3), from the tool to the free end, in [m]."""
        return np.vstack([self.data.xpos[-LINKS:], self.data.site("S_last").xpos])

    def lay_out(self, rng: np.random.Generator, tool: Floats | None = None) -> None:
        """Lay the cable at random, from the `tool` (3,) or from a random place on the left."""
        if tool is None:
            tool = np.array([rng.uniform(*START_X_M), rng.uniform(*START_Y_M), GRIP_HEIGHT_M])
        phases = rng.uniform(0, math.tau) + np.arange(LINKS) * rng.uniform(0.3, 0.7)
        headings = math.pi + rng.uniform(0, START_WAVE_RAD) * np.sin(phases)
        halves = np.diff(headings, prepend=0) / 2
        mujoco.mj_resetData(self.model, self.data)
        self.data.mocap_pos[0] = tool
        self.data.qpos[:3] = *tool[:2], CABLE_RADIUS_M
        turns = self.data.qpos[3:].reshape(LINKS, 4)
        turns[:, 0], turns[:, 3] = np.cos(halves), np.sin(halves)
        self.data.mocap_pos[0, 2] = CABLE_RADIUS_M
        self.move(tool, SETTLE_STEPS)

    def move(self, goal: Floats, steps: int | None = None) -> None:
        """Drag the cable along a straight line to `goal` (3,)."""
        start = self.tool
        steps = steps or math.ceil(math.dist(start, goal) / SPEED_M_S / TIMESTEP_S)
        for position in np.linspace(start, goal, steps + 1)[1:]:
            self.data.mocap_pos[0] = position
            mujoco.mj_step(self.model, self.data)
        mujoco.mj_kinematics(self.model, self.data)

    def picture(self, camera: str, width: int, height: int) -> Image:
        return render(_LOOK, np.vstack([self.tool, self.points]).ravel(), camera, width, height)


def _add_moving_parts(
    model: mujoco.MjModel, data: mujoco.MjData, scene: mujoco.MjvScene, camera: str
) -> None:
    tool, *points = data.qpos.reshape(-1, 3)[: LINKS + 2]
    for start, end in pairwise(points):
        if np.abs(start[:2]).max() < cable_model.CAMERA_SEES_M:
            _add_rod(scene, start, end, CABLE_RADIUS_M, CABLE)
    wrist = tool + 0.008 * SHAFT_LEANS
    _add_rod(scene, tool, wrist, 0.0026, JAWS)
    _add_rod(scene, wrist, tool + 0.2 * SHAFT_LEANS, 0.0018, SHAFT)


def _add_rod(
    scene: mujoco.MjvScene, start: Floats, end: Floats, radius: float, colour: tuple[float, ...]
) -> None:
    geom, capsule = scene.geoms[scene.ngeom], mujoco.mjtGeom.mjGEOM_CAPSULE
    scene.ngeom += 1
    nothing = np.zeros(3)
    mujoco.mjv_initGeom(geom, capsule, nothing, nothing, np.zeros(9), np.array(colour, np.float32))
    mujoco.mjv_connector(geom, capsule, radius, start, end)


_LOOK = Look(
    name="cable_look", cameras=("main",), build=cable_model.stage, decorate=_add_moving_parts
)
