"""Peg insertion as a Gymnasium environment."""

import math
from typing import Any

import gymnasium
import mujoco
import numpy as np

from robots.sim import peg_look
from robots.sim.cache import cached_model
from robots.sim.gl_thread import MAX_HEIGHT, MAX_WIDTH
from robots.sim.peg_model import HAND_BODY, RING_BODY, build_physics
from robots.sim.renderer import render
from robots.sim.stepper import GRIP_SITE, Stepper
from robots.tasks.peg_insertion import layout
from thrifty.arrays import Floats, Image
from thrifty.errors import BadDataError, ThriftyError

START_JOINTS_RAD = np.array([-0.47, -1.735, 2.48, -2.275, -1.59, -0.42])
START_NOISE_RAD = 0.02
OPEN_FINGERS_RAD = np.array([-0.028, -0.276, -0.202] * 2)
RING_START_LOW_M = (-0.115, -0.225)
RING_START_HIGH_M = (-0.11, -0.11)

# robosuite's success check: the ring is around the foot of the peg, and the hand is not inside it.
ON_PEG_WITHIN_M = 0.03
ON_PEG_BELOW_M = layout.TABLE_HEIGHT_M + 0.05
HAND_CLEAR_M = math.atanh(0.4) / 10

ACTION_SIZE = 5
ACTION_ROUNDING = 1e-5  # How far outside [-1, 1] float32 arithmetic may leave an action.
OBSERVATION_LIMIT = 1e3  # Far beyond any real position or speed.
QUATERNION_ROUNDING = 1e-2
_STAY_OPEN = np.array([0.0, 0.0, 0.0, 0.0, -1.0])

# Where each part lies in MuJoCo's qpos. The first two hold for qvel as well.
_ARM = slice(0, 6)
_FINGERS = slice(6, 12)
_WRIST = 5
_RING_POSITION = slice(12, 15)
_RING_WXYZ = slice(15, 19)
_TO_XYZW = [1, 2, 3, 0]
_TO_WXYZ = [3, 0, 1, 2]


class BadActionError(ThriftyError, ValueError):
    """An action is not five numbers in [-1, 1]."""


class EpisodeOverError(ThriftyError, gymnasium.error.ResetNeeded):
    """There is no running episode to step."""


class PegInsertionEnv(gymnasium.Env[Floats, Floats]):
    """A UR5e puts a ring on a peg. `robots.tasks.peg_insertion.layout` names the observation.

    An action is (x, y, z, yaw, gripper) in [-1, 1]. The reward is 1 on success and otherwise 0.
    Different environments can be stepped in different threads at once.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}

    def __init__(self) -> None:
        self.render_mode = "rgb_array"
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (ACTION_SIZE,), np.float32)
        self.observation_space = gymnasium.spaces.Box(
            -OBSERVATION_LIMIT, OBSERVATION_LIMIT, (layout.OBSERVATION_SIZE,), np.float64
        )
        self.model = cached_model("peg_physics", build_physics)
        self.data = mujoco.MjData(self.model)
        self.data.qpos[_ARM] = START_JOINTS_RAD
        self._stepper = Stepper(self.model, self.data)
        self._ring = self.data.body(RING_BODY)
        self._hand = self.data.body(HAND_BODY)
        self._grip = self.data.site(GRIP_SITE)
        self._steps_left = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """Start an episode: at random, or from the recorded row `options["observation"]`.

        Raises:
            BadDataError: The row is not an observation. Nothing has changed.
        """
        recorded = (options or {}).get("observation")
        row = None if recorded is None else _checked_observation(recorded)
        super().reset(seed=seed)
        mujoco.mj_resetData(self.model, self.data)
        if row is None:
            self._start_at_random()
        else:
            self._start_from(row)
        self._steps_left = layout.HORIZON
        return self._observe(), {"is_success": self._is_success()}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        """Move, and wait for the arm to come to rest.

        Raises:
            BadActionError: The action is not five numbers in [-1, 1]. Nothing has changed.
            EpisodeOverError: The episode has ended, or none was started.
        """
        if self._steps_left == 0:
            raise EpisodeOverError("No episode is running. Call reset() before step().")
        self._stepper.step(_checked_action(action))
        success = self._is_success()
        self._steps_left = 0 if success else self._steps_left - 1
        truncated = not success and self._steps_left == 0
        return self._observe(), float(success), success, truncated, {"is_success": success}

    def render(self) -> Any:
        """Return the main camera's frame at full size."""
        return self.render_camera("main", MAX_WIDTH, MAX_HEIGHT)

    def render_camera(self, name: str, width: int, height: int) -> Image:
        """Return a frame of the camera "main" or "side", of any size up to 640 × 480 pixels."""
        return render(peg_look.LOOK, self.data.qpos.copy(), name, width, height)

    def _start_at_random(self) -> None:
        random, qpos = self.np_random, self.data.qpos
        qpos[_ARM] = random.normal(START_JOINTS_RAD, START_NOISE_RAD)
        qpos[_FINGERS] = OPEN_FINGERS_RAD
        x, y = random.uniform(RING_START_LOW_M, RING_START_HIGH_M)
        qpos[_RING_POSITION] = x, y, layout.RING_REST_HEIGHT_M
        half_yaw = random.uniform(0.0, math.pi)
        qpos[_RING_WXYZ] = math.cos(half_yaw), 0.0, 0.0, math.sin(half_yaw)
        self._stepper.hold(closed=False)
        self._stepper.step(_STAY_OPEN)  # Lets the fingers and the ring settle.

    def _start_from(self, row: Floats) -> None:
        qpos, qvel = self.data.qpos, self.data.qvel
        qpos[:] = _pose(row)
        # The last joint can wind further than that, which flips the sign of the hand's quaternion.
        mujoco.mj_kinematics(self.model, self.data)
        if self._hand.xquat[_TO_XYZW] @ row[layout.HAND_XYZW] < 0.0:
            qpos[_WRIST] -= math.copysign(math.tau, qpos[_WRIST])
        qvel[_ARM] = row[layout.ARM_VELOCITIES]
        qvel[_FINGERS] = row[layout.FINGER_VELOCITIES]
        self._stepper.hold(closed=bool(layout.closure(row) >= layout.OPEN_BELOW_RAD))

    def _observe(self) -> Floats:
        ring, hand, qpos, qvel = self._ring, self._hand, self.data.qpos, self.data.qvel
        world_to_hand, ring_to_hand = np.empty(4), np.empty(4)
        mujoco.mju_negQuat(world_to_hand, hand.xquat)
        mujoco.mju_mulQuat(ring_to_hand, world_to_hand, ring.xquat)

        row = np.empty(layout.OBSERVATION_SIZE)
        row[layout.RING_POSITION] = ring.xpos
        row[layout.RING_XYZW] = ring.xquat[_TO_XYZW]
        row[layout.RING_POSITION_IN_HAND] = (ring.xpos - self._grip.xpos) @ hand.xmat.reshape(3, 3)
        row[layout.RING_XYZW_IN_HAND] = math.copysign(1.0, ring_to_hand[0]) * ring_to_hand[_TO_XYZW]
        row[layout.ARM_COSINES] = np.cos(qpos[_ARM])
        row[layout.ARM_SINES] = np.sin(qpos[_ARM])
        row[layout.ARM_VELOCITIES] = qvel[_ARM]
        row[layout.HAND_POSITION] = self._grip.xpos
        row[layout.HAND_XYZW] = hand.xquat[_TO_XYZW]
        row[layout.FINGER_ANGLES] = qpos[_FINGERS]
        row[layout.FINGER_VELOCITIES] = qvel[_FINGERS]
        return row

    def _is_success(self) -> bool:
        ring = self._ring.xpos
        return bool(
            np.abs(ring[:2] - layout.PEG_XY_M).max() < ON_PEG_WITHIN_M
            and ring[2] < ON_PEG_BELOW_M
            and np.linalg.norm(ring - self._grip.xpos) > HAND_CLEAR_M
        )


def draw(observation: Floats, camera: str, width: int, height: int) -> Image:
    return render(peg_look.LOOK, _pose(observation), camera, width, height)


def _pose(row: Floats) -> Floats:
    """The qpos of an observation."""
    qpos = np.empty(_RING_WXYZ.stop)
    # Sine and cosine lose whole turns. Take the angle nearest the start pose.
    angles = np.arctan2(row[layout.ARM_SINES], row[layout.ARM_COSINES])
    qpos[_ARM] = angles + math.tau * np.round((START_JOINTS_RAD - angles) / math.tau)
    qpos[_FINGERS] = row[layout.FINGER_ANGLES]
    qpos[_RING_POSITION] = row[layout.RING_POSITION]
    qpos[_RING_WXYZ] = row[layout.RING_XYZW][_TO_WXYZ]
    return qpos


def _as_numbers(value: object, size: int, limit: float) -> Floats | None:
    """Return `value` as (size,) floats within ±limit, or None if it is anything else."""
    try:
        numbers = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return numbers if numbers.shape == (size,) and (np.abs(numbers) <= limit).all() else None


def _checked_action(action: object) -> Floats:
    numbers = _as_numbers(action, ACTION_SIZE, 1.0 + ACTION_ROUNDING)
    if numbers is None:
        shown = " ".join(repr(action).split())
        raise BadActionError(
            f"An action is five numbers in [-1, 1] (x, y, z, yaw, gripper), not {shown:.120}."
        )
    return np.clip(numbers, -1.0, 1.0)


def _checked_observation(observation: object) -> Floats:
    row = _as_numbers(observation, layout.OBSERVATION_SIZE, OBSERVATION_LIMIT)
    if row is None:
        raise BadDataError(
            f"An observation is {layout.OBSERVATION_SIZE} numbers within ±{OBSERVATION_LIMIT:.0f}."
        )
    if abs(np.linalg.norm(row[layout.RING_XYZW]) - 1.0) > QUATERNION_ROUNDING:
        raise BadDataError(
            f"The ring's orientation must be a unit quaternion, not {row[layout.RING_XYZW]}."
        )
    return row
