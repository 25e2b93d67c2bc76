"""The physics: an arm that obeys its bus, and a cube to put on a plate."""

import math

import mujoco
import numpy as np

from robots._so101_emulator.bus import Bus
from robots._so101_emulator.kinematics import (
    JOINTS,
    LINKS_M,
    REST,
    pan_towards,
    reach_of,
    to_pose,
    to_radians,
)
from robots._so101_emulator.model import (
    CUBE_HALF_M,
    FINGERS,
    FULL_TORQUE_NM,
    PLATE_RADIUS_M,
    STEP_S,
    build_model,
)
from thrifty.arrays import Floats

STEPS_PER_TICK = 4
TICK_S = STEPS_PER_TICK * STEP_S
STIFFNESS_NM_RAD = 120.0
DAMPING_NM_S_RAD = 3.0

# The cube starts to the arm's left and the plate to its right, this far out and this far round.
START_REACH_M = (0.17, 0.23)
START_TURN_DEG = (14.0, 42.0)
# Where the jaws can come down on the cube.
REACH_M = (0.10, 0.25)
MOST_PAN_DEG = 100.0
CLEARANCE_M = 0.06  # Between the jaws and a new cube.

_ARM = slice(len(JOINTS))
_CUBE = slice(len(JOINTS), None)


class World:
    """Simulates the follower arm, the cube and the plate in MuJoCo."""

    def __init__(self, bus: Bus, seed: int | None = None) -> None:
        self.bus = bus
        self.model = build_model()
        self.data = mujoco.MjData(self.model)
        self._random = np.random.default_rng(seed)
        self._cube = self.model.geom("cube").id
        self._fingers = {self.model.geom(name).id for name in FINGERS}
        self.data.qpos[_ARM] = to_radians(REST)
        mujoco.mj_forward(self.model, self.data)
        self.new_scene()

    @property
    def pose(self) -> Floats:
        return to_pose(self.data.qpos[_ARM])

    @property
    def tip_m(self) -> Floats:
        """Where the axis of wrist_roll passes between the fingertips."""
        return np.array(self.data.site_xpos[0])

    @property
    def cube_m(self) -> Floats:
        return np.array(self.data.qpos[_CUBE][:3])

    @property
    def cube_yaw_deg(self) -> float:
        """The heading of one of its level edges, whichever face it lies on."""
        edges = self.data.geom_xmat[self._cube].reshape(3, 3).T
        x, y, _ = edges[np.abs(edges[:, 2]).argmin()]
        return math.degrees(math.atan2(y, x))

    @property
    def plate_m(self) -> Floats:
        return np.array(self.data.mocap_pos[0])

    @property
    def is_held(self) -> bool:
        return self._touching() >= self._fingers

    @property
    def is_on_plate(self) -> bool:
        x, y, z = self.cube_m - self.plate_m
        return bool(math.hypot(x, y) < PLATE_RADIUS_M - CUBE_HALF_M and z < CUBE_HALF_M + 0.003)

    @property
    def is_placed(self) -> bool:
        """Whether the cube lies on the plate, and has been let go."""
        return self.is_on_plate and not self._touching() & self._fingers

    @property
    def is_lost(self) -> bool:
        """Whether the cube lies where the jaws cannot come down on it."""
        cube = self.cube_m
        is_near = REACH_M[0] < reach_of(cube) < REACH_M[1] and abs(pan_towards(cube)) < MOST_PAN_DEG
        return not is_near and not self.is_held

    def new_scene(self) -> None:
        """Lay out the cube and the plate afresh. The arm stays as it is."""
        spots = [self._spot(+1) for _ in range(20)]
        cube = max(spots, key=lambda spot: min(math.dist(spot, self.tip_m), CLEARANCE_M))
        half_yaw = self._random.uniform(0, math.pi / 4)
        turn = math.cos(half_yaw), 0, 0, math.sin(half_yaw)
        self.data.qpos[_CUBE] = *cube[:2], CUBE_HALF_M, *turn
        self.data.qvel[_CUBE] = 0
        self.data.mocap_pos[0] = self._spot(-1)
        mujoco.mj_forward(self.model, self.data)

    def tick(self) -> None:
        model, data = self.model, self.data
        strength = np.array([servo.strength for servo in self.bus.servos])
        is_on = strength > 0
        model.actuator_gainprm[:, 0] = STIFFNESS_NM_RAD * is_on
        model.actuator_biasprm[:, 1:3] = np.outer(is_on, (-STIFFNESS_NM_RAD, -DAMPING_NM_S_RAD))
        model.actuator_forcerange[:] = np.outer(strength, (-FULL_TORQUE_NM, FULL_TORQUE_NM))
        data.ctrl[:] = self.bus.goals_rad()
        mujoco.mj_step(model, data, STEPS_PER_TICK)
        self.bus.sense(data.qpos[_ARM], data.qvel[_ARM], data.actuator_force / FULL_TORQUE_NM)

    def _spot(self, side: int) -> Floats:
        reach = self._random.uniform(*START_REACH_M)
        turn = side * math.radians(self._random.uniform(*START_TURN_DEG))
        return np.array([LINKS_M[0][0] + reach * math.cos(turn), reach * math.sin(turn), 0.0])

    def _touching(self) -> set[int]:
        pairs = self.data.contact.geom.tolist()
        return {geom for pair in pairs if self._cube in pair for geom in pair}
