"""Moves a UR5e and its Robotiq gripper by one step of the paper, in a single native call."""

import math
from typing import NamedTuple

import mujoco
import numpy as np

from robots.sim.cache import build_lock
from robots.sim.native import call, compiled, function_address
from robots.sim.osc import JOINTS, Arm, write_torques
from thrifty.arrays import Floats

PERIODS_PER_STEP = 11  # One control period with the action, then ten to come to rest.
PHYSICS_STEPS_PER_PERIOD = 25  # 20 Hz control over 2 ms physics.
REACH_M = 0.05  # How far ahead of the hand a full action puts the goal.
TURN_RAD = 0.5  # The same for a full yaw action.
CLOSING_PER_PERIOD = 0.2  # Of the gripper's command, which runs from -1 (open) to 1 (closed).
FINGER_RANGE_RAD = 0.8

GRIP_SITE = "gripper0_right_grip_site"


class _Engine(NamedTuple):
    """Addresses of MuJoCo's structures and functions."""

    model: int
    data: int
    sparse_mass: int
    dense_mass: int
    mj_step1: int
    mj_step2: int
    mj_full_mass: int


@compiled
def _run_periods(
    engine: _Engine, arm: Arm, controls: Floats, offsets: Floats, finger_angles: Floats
) -> None:
    """Run a control period for each goal offset (P, 3), in [m], and finger angle (P,), in [rad]."""
    for period in range(len(finger_angles)):
        controls[JOINTS] = controls[JOINTS + 1] = finger_angles[period]
        for physics_step in range(PHYSICS_STEPS_PER_PERIOD):
            call(engine.mj_step1, (engine.model, engine.data))
            if physics_step == 0:
                for i in range(3):
                    arm.goal_position[i] = arm.hand_position[i] + offsets[period, i]
            call(engine.mj_full_mass, (engine.model, engine.dense_mass, engine.sparse_mass))
            write_torques(arm, controls)
            call(engine.mj_step2, (engine.model, engine.data))


class Stepper:
    """Drives a model whose first joints and actuators are the arm's, and the gripper's next."""

    def __init__(self, model: mujoco.MjModel, data: mujoco.MjData) -> None:
        self._model = model
        self._data = data
        self._closure = -1.0
        hand = data.site(GRIP_SITE)
        self.arm = Arm(
            joint_axes=data.xaxis,
            joint_anchors=data.xanchor,
            joint_velocities=data.qvel,
            bias_torques=data.qfrc_bias,
            mass_matrix=np.zeros((model.nv, model.nv)),
            hand_position=hand.xpos,
            hand_rotation=hand.xmat.reshape(3, 3),
            goal_position=np.zeros(3),
            goal_rotation=np.eye(3),
        )
        self._engine = _Engine(
            model=model._address,
            data=data._address,
            sparse_mass=data.qM.ctypes.data,
            dense_mass=self.arm.mass_matrix.ctypes.data,
            mj_step1=function_address("mj_step1"),
            mj_step2=function_address("mj_step2"),
            mj_full_mass=function_address("mj_fullM"),
        )
        with build_lock("stepper"):
            self._run(np.zeros((0, 3)), np.zeros(0))  # Compiles, or loads the cached code.

    def hold(self, *, closed: bool) -> None:
        """Take the state just written to the data as the one to hold."""
        mujoco.mj_forward(self._model, self._data)
        self.arm.goal_rotation[:] = self.arm.hand_rotation
        self._closure = 1.0 if closed else -1.0

    def step(self, action: Floats) -> None:
        """Apply (x, y, z, yaw, gripper), where 1 is a full step. Only the gripper's sign counts."""
        x, y, z, yaw, gripper = action.tolist()
        # Without a turn the old goal stays, as in robosuite 1.2, so a pushed hand springs back.
        if yaw != 0.0:
            cos, sin = math.cos(TURN_RAD * yaw), math.sin(TURN_RAD * yaw)
            turn = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
            self.arm.goal_rotation[:] = turn @ self.arm.hand_rotation
        offsets = np.zeros((PERIODS_PER_STEP, 3))
        offsets[0] = REACH_M * x, REACH_M * y, REACH_M * z
        ramp = CLOSING_PER_PERIOD * np.sign(gripper) * np.arange(1, PERIODS_PER_STEP + 1)
        closures = np.clip(self._closure + ramp, -1.0, 1.0)
        self._closure = float(closures[-1])
        self._run(offsets, FINGER_RANGE_RAD * (closures + 1.0) / 2.0)
        # Integration leaves the poses one physics step behind the joints.
        mujoco.mj_kinematics(self._model, self._data)

    def _run(self, offsets: Floats, finger_angles: Floats) -> None:
        _run_periods(self._engine, self.arm, self._data.ctrl, offsets, finger_angles)
