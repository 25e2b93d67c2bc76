"""Peg insertion as robosuite itself models, steps and draws it."""

from typing import Any

import mujoco
import numpy as np

from robots.pictures import to_jpeg
from robots.sim.arm_env import START_JOINTS_RAD
from robots.sim.arm_model import use_paper_collisions
from robots.sim.gl import choose_backend
from robots.sim.peg_model import RING_BODY
from robots.sim.robosuite_import import import_robosuite
from robots.sim.stepper import GRIP_SITE, PERIODS_PER_STEP
from robots.tasks.peg_insertion import layout
from robots.tasks.spec import Camera
from robots.tasks.ur5e import arm
from thrifty.arrays import Floats

DRIFT_M = 1e-4  # Two simulators whose hands or rings are further apart are in different states.
_NEAREST_CAMERAS = {"main": "agentview", "side": "sideview"}


class StockRobosuite:
    """robosuite's NutAssembly, changed only as far as it takes to be the paper's task."""

    def __init__(self, *, rendering: bool = True) -> None:
        if rendering:
            choose_backend()
        self.env = import_robosuite().make(
            "NutAssembly",
            robots="UR5e",
            single_object_mode=2,
            nut_type="round",
            has_offscreen_renderer=rendering,
            use_camera_obs=False,
            hard_reset=False,
            ignore_done=True,
            seed=0,
        )
        self.env.robots[0].init_qpos = START_JOINTS_RAD
        self._set_up_physics()
        self.reset()

    def _set_up_physics(self) -> None:
        use_paper_collisions(self.env.sim.model._model)

    @property
    def controller(self) -> Any:
        return self.env.robots[0].part_controllers["right"]

    def reset(self, observation: Floats | None = None) -> None:
        """Start an episode with the gripper open: at random, or posed as in an observation."""
        self.env.reset()
        self._keep_orientation_goal()
        self.step(np.array([0.0, 0.0, 0.0, 0.0, -1.0]))  # Opens the gripper; the nut lands.
        if observation is not None:
            self.pose(observation)
            self.controller.update(force=True)
            self.controller.goal_ori = None  # robosuite then takes the measured one.

    def pose(self, observation: Floats) -> None:
        """Put the arm, the fingers and the ring where an observation has them."""
        robot, data = self.env.robots[0], self.env.sim.data
        angles = np.arctan2(observation[arm.SINES], observation[arm.COSINES])
        fingers = robot._ref_gripper_joint_pos_indexes["right"]
        data.qpos[robot._ref_joint_pos_indexes] = angles
        data.qpos[fingers] = observation[arm.FINGER_ANGLES]
        data.qvel[robot._ref_joint_vel_indexes] = observation[arm.VELOCITIES]
        data.qvel[fingers] = observation[arm.FINGER_VELOCITIES]
        ring = np.append(
            observation[layout.RING_POSITION], np.roll(observation[layout.RING_XYZW], 1)
        )
        data.set_joint_qpos("RoundNut_joint0", ring)
        self.env.sim.forward()

    def catch_up(self, observation: Floats) -> float:
        """Take the observation's pose if this simulator has drifted from it, and return the gap.

        A grasp magnifies rounding errors. Left alone, one simulator could drop the ring, and would
        then have fewer contacts to compute than the other. The gap is in [m].
        """
        sim = self.env.sim
        mujoco.mj_kinematics(sim.model._model, sim.data._data)
        hand = sim.data.get_site_xpos(GRIP_SITE) - observation[arm.HAND_POSITION]
        ring = sim.data.get_body_xpos(RING_BODY) - observation[layout.RING_POSITION]
        gap_m = float(np.abs([hand, ring]).max())
        if gap_m > DRIFT_M:
            self.pose(observation)
        return gap_m

    def step(self, action: Floats) -> bool:
        """Apply (x, y, z, yaw, gripper), wait ten control periods, and return the success."""
        x, y, z, yaw, gripper = action
        self.env.step(np.array([x, y, z, 0.0, 0.0, yaw, gripper]))
        for _ in range(PERIODS_PER_STEP - 1):
            self.env.step(np.array([0.0, 0.0, 0.0, 0.0, 0.0, 0.0, gripper]))
        return bool(self.env._check_success())

    def picture(self, camera: Camera) -> bytes:
        """Return robosuite's default frame as a JPEG, from its camera that is most like ours."""
        # robosuite assumes that nothing else in its thread uses OpenGL.
        self.env.sim._render_context_offscreen.gl_ctx.make_current()
        name = _NEAREST_CAMERAS[camera.name]
        bottom_up = self.env.sim.render(camera.width, camera.height, camera_name=name)
        return to_jpeg(np.ascontiguousarray(bottom_up[::-1]))

    def close(self) -> None:
        self.env.close()

    def _keep_orientation_goal(self) -> None:
        """Leave the goal alone while no turn is asked for, as robosuite 1.2 did."""
        controller = self.controller
        controller.goal_ori = None

        def compute_goal(turn: Floats) -> Any:
            if turn.any() or controller.goal_ori is None:
                return type(controller).compute_goal_ori(controller, turn)
            return controller.goal_ori

        controller.compute_goal_ori = compute_goal
