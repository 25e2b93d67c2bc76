"""The base class of the Gymnasium environments for peg insertion and block stacking."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar
from xml.etree.ElementTree import Element

import gymnasium
import mujoco
import numpy as np

from robots.actions import EpisodeOverError, as_numbers, checked_action
from robots.sim.arm_model import HAND_BODY, build_physics
from robots.sim.cache import cached_model
from robots.sim.gl_thread import MAX_HEIGHT, MAX_WIDTH
from robots.sim.renderer import Look, render
from robots.sim.stepper import GRIP_SITE, Stepper
from robots.tasks.ur5e import arm
from thrifty.arrays import Floats, Image
from thrifty.errors import BadDataError

START_JOINTS_RAD = np.array([-0.47, -1.735, 2.48, -2.275, -1.59, -0.42])
START_NOISE_RAD = 0.02
OPEN_FINGERS_RAD = np.array([-0.028, -0.276, -0.202] * 2)

ACTION_SIZE = 5
_AN_ACTION = "five numbers in [-1, 1] (x, y, z, yaw, gripper)"
OBSERVATION_LIMIT = 1e3  # Far beyond any real position or speed.
QUATERNION_ROUNDING = 1e-2
_STAY_OPEN = np.array([0.0, 0.0, 0.0, 0.0, -1.0])

# Where the arm lies in MuJoCo's qpos. These hold for qvel as well.
_ARM = slice(0, 6)
_FINGERS = slice(6, 12)
_WRIST = 5
_TO_XYZW = [1, 2, 3, 0]
_TO_WXYZ = [3, 0, 1, 2]


class ArmEnv(gymnasium.Env[Floats, Floats]):
    """A simulated UR5e. An action is (x, y, z, yaw, gripper) in [-1, 1], and success earns 1.

    An observation starts with the position and quaternion of each part, and ends with the arm's
    numbers. Different environments can be stepped in different threads at once.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}

    LOOK: ClassVar[Look]
    PARTS: ClassVar[dict[str, str]]  # The free bodies, and what a person calls each.
    OBSERVATION_SIZE: ClassVar[int]

    def __init__(self, scene: Callable[[], Element], horizon: int) -> None:
        self.render_mode = "rgb_array"
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (ACTION_SIZE,), np.float32)
        self.observation_space = gymnasium.spaces.Box(
            -OBSERVATION_LIMIT, OBSERVATION_LIMIT, (self.OBSERVATION_SIZE,), np.float64
        )
        self.model = cached_model(scene.__name__, lambda: build_physics(scene()))
        self.data = mujoco.MjData(self.model)
        self.data.qpos[_ARM] = START_JOINTS_RAD
        self._stepper = Stepper(self.model, self.data)
        self._parts = [self.data.body(name) for name in self.PARTS]
        self._hand = self.data.body(HAND_BODY)
        self._grip = self.data.site(GRIP_SITE)
        self._horizon = horizon
        self._steps_left = 0
        # For the user study: a factor on each move and turn, and the deviation of noise on that.
        self.stride, self.noise = 1.0, 0.0

    @abstractmethod
    def _random_positions(self) -> Floats:
        """Return where the parts start, (parts, 3), in [m]."""

    @abstractmethod
    def _relations(self) -> Floats:
        """Return the observation's columns between those of the parts and those of the arm."""

    @abstractmethod
    def _is_success(self) -> bool: ...

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """Start an episode: at random, or from the recorded row `options["observation"]`.

        Raises:
            BadDataError: The row is not an observation. Nothing has changed.
        """
        recorded = (options or {}).get("observation")
        row = None if recorded is None else self._checked_observation(recorded)
        super().reset(seed=seed)
        mujoco.mj_resetData(self.model, self.data)
        if row is None:
            self._start_at_random()
        else:
            self._start_from(row)
        self._steps_left = self._horizon
        return self._observe(), {"is_success": self._is_success()}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        """Move, and wait for the arm to come to rest.

        Raises:
            BadActionError: The action is not five numbers in [-1, 1]. Nothing has changed.
            EpisodeOverError: The episode has ended, or none was started.
        """
        if self._steps_left == 0:
            raise EpisodeOverError
        executed = checked_action(action, ACTION_SIZE, _AN_ACTION)
        executed[:-1] *= self.stride
        if self.noise:
            executed[:-1] += self.np_random.normal(0, self.noise, ACTION_SIZE - 1)
        self._stepper.step(executed)
        success = self._is_success()
        self._steps_left = 0 if success else self._steps_left - 1
        truncated = not success and self._steps_left == 0
        return self._observe(), float(success), success, truncated, {"is_success": success}

    def render(self) -> Any:
        """Return the main camera's frame at full size."""
        return self.render_camera("main", MAX_WIDTH, MAX_HEIGHT)

    def render_camera(self, name: str, width: int, height: int) -> Image:
        """Return a frame of the camera "main" or "side", of any size up to 640 × 480 pixels."""
        return render(self.LOOK, self.data.qpos.copy(), name, width, height)

    @classmethod
    def draw(cls, observation: Floats, camera: str, width: int, height: int) -> Image:
        return render(cls.LOOK, cls._joints(observation), camera, width, height)

    def _start_at_random(self) -> None:
        random, qpos = self.np_random, self.data.qpos
        qpos[_ARM] = random.normal(START_JOINTS_RAD, START_NOISE_RAD)
        qpos[_FINGERS] = OPEN_FINGERS_RAD
        poses = qpos[_FINGERS.stop :].reshape(-1, 7)
        for pose, position in zip(poses, self._random_positions(), strict=True):
            half_yaw = random.uniform(0.0, math.pi)
            pose[:] = *position, math.cos(half_yaw), 0.0, 0.0, math.sin(half_yaw)
        self._stepper.hold(closed=False)
        self._stepper.step(_STAY_OPEN)  # Lets the fingers and the parts settle.

    def _start_from(self, row: Floats) -> None:
        qpos, qvel = self.data.qpos, self.data.qvel
        qpos[:] = self._joints(row)
        # The last joint can wind further than that, which flips the sign of the hand's quaternion.
        mujoco.mj_kinematics(self.model, self.data)
        if self._hand.xquat[_TO_XYZW] @ row[arm.HAND_XYZW] < 0.0:
            qpos[_WRIST] -= math.copysign(math.tau, qpos[_WRIST])
        qvel[_ARM] = row[arm.VELOCITIES]
        qvel[_FINGERS] = row[arm.FINGER_VELOCITIES]
        self._stepper.hold(closed=bool(arm.closure(row) >= arm.OPEN_BELOW_RAD))

    def _observe(self) -> Floats:
        qpos, qvel = self.data.qpos, self.data.qvel
        parts = [np.append(part.xpos, part.xquat[_TO_XYZW]) for part in self._parts]
        joints = np.cos(qpos[_ARM]), np.sin(qpos[_ARM]), qvel[_ARM]
        hand = self._grip.xpos, self._hand.xquat[_TO_XYZW], qpos[_FINGERS], qvel[_FINGERS]
        return np.concatenate([*parts, self._relations(), *joints, *hand])

    @classmethod
    def _joints(cls, row: Floats) -> Floats:
        """Convert an observation to MuJoCo's qpos."""
        # Sine and cosine lose whole turns. Take the angle nearest the start pose.
        angles = np.arctan2(row[arm.SINES], row[arm.COSINES])
        angles += math.tau * np.round((START_JOINTS_RAD - angles) / math.tau)
        parts = [np.append(pose[:3], pose[3:][_TO_WXYZ]) for pose in cls._part_poses(row)]
        return np.concatenate([angles, row[arm.FINGER_ANGLES], *parts])

    @classmethod
    def _part_poses(cls, row: Floats) -> Floats:
        return row[: 7 * len(cls.PARTS)].reshape(-1, 7)

    def _checked_observation(self, observation: object) -> Floats:
        row = as_numbers(observation, self.OBSERVATION_SIZE, OBSERVATION_LIMIT)
        if row is None:
            raise BadDataError(
                f"Observations are {self.OBSERVATION_SIZE} numbers within ±{OBSERVATION_LIMIT:.0f}."
            )
        for name, pose in zip(self.PARTS.values(), self._part_poses(row), strict=True):
            if abs(np.linalg.norm(pose[3:]) - 1.0) > QUATERNION_ROUNDING:
                raise BadDataError(
                    f"The {name}'s orientation must be a unit quaternion, not {pose[3:]}."
                )
        return row
