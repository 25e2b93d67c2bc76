"""A LeRobot robot as a Gymnasium environment, with the features that `lerobot-record` writes."""

import logging
import time
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import gymnasium
import numpy as np
from gymnasium import spaces

from robots._lerobot_robot.columns import KEY_SCALE, Column, axes_of, checked_pose, number_names
from robots._lerobot_robot.device import Device
from robots._lerobot_robot.driver import Driver
from robots._text import cause
from robots.tasks.spec import PLAIN_NAME
from thrifty.arrays import Floats, Image
from thrifty.errors import ThriftyError

logger = logging.getLogger(__name__)

DEFAULT_RATE_HZ = 30.0
EPISODE_S = 60  # As in `lerobot-record`.
RESET_S = 10.0
# A step observes this long before the next is due: as late as leaves a policy time to answer.
THINK_S = 0.02
_BLOCKED_AFTER_S = 1.0
_BAR_PX = (20, 320)

Observation = dict[str, Any]


class LeRobotEnv(gymnasium.Env[Observation, Floats]):
    """A LeRobot robot that its caller steps at `rate_hz`. Only a person can judge an episode."""

    def __init__(
        self,
        robot: Device,
        columns: Sequence[Column],
        rate_hz: float,
        start_pose: Sequence[float] | Literal["stay"] | None = None,
        reset_s: float = RESET_S,
    ) -> None:
        """Episodes begin at `start_pose`, which by default is where the robot first connects."""
        self.robot, self.columns, self._reset_s = robot, columns, reset_s
        self._rate_hz = rate_hz
        self._returns = start_pose != "stay"
        self._start: Floats | None = None
        if start_pose is not None and not isinstance(start_pose, str):
            self._start = np.array(checked_pose(start_pose, columns))
        features = robot.lerobot.observation_features
        self._numbers = number_names(features)
        self._cameras = {name: shape for name, shape in features.items() if type(shape) is tuple}
        if PLAIN_NAME in self._cameras:
            raise ThriftyError(f"A camera cannot be called {PLAIN_NAME}, as the joints are.")
        parts: list[tuple[str, spaces.Space[Any]]]
        parts = [(PLAIN_NAME, spaces.Box(-np.inf, np.inf, (len(self._numbers),), np.float32))]
        parts += [(name, _picture_space(shape)) for name, shape in self._cameras.items()]
        self.observation_space = spaces.Dict(parts[0 if self._numbers else 1 :])
        self._low, self._high = np.transpose([each.bounds for each in columns]).astype(np.float32)
        self.action_space = spaces.Box(self._low, self._high, dtype=np.float32)
        self._driver: Driver | None = None
        self._has_begun = False

    @property
    def start_pose(self) -> Floats | None:
        """The place of each joint at which an episode begins, or None if there is none."""
        is_place = [column.is_place for column in self.columns]
        return self._start[is_place] if self._returns and self._start is not None else None

    def join_options(self) -> dict[str, Any]:
        """Return what `robots.join` needs to know of this robot."""
        depths = {name: "depth" for name, shape in self._cameras.items() if shape[-1] == 1}
        return {
            "hold": self.hold,
            "max_step": [column.max_step for column in self.columns],
            "axes": axes_of(self.columns),
            "action_names": [column.name for column in self.columns],
            "action_kinds": ["place" if each.is_place else "change" for each in self.columns],
            "parts": ({PLAIN_NAME: self._numbers} if self._numbers else {}) | depths,
            "robot_type": self.robot.lerobot.robot_type,
            "horizon": max(1, round(EPISODE_S * self._rate_hz)),
        }

    def connect(self, only_look: bool = False) -> None:
        """Connect, or connect again. Raises `ThriftyError`."""
        if self._driver and not self._driver.close():
            raise ThriftyError("A call to LeRobot has not returned. Start the robot again.")
        # Another kind of robot might let go of its pose if it were disconnected.
        if self.robot.is_serial or not self.robot.lerobot.is_connected:
            self.robot.connect(only_look)
        try:
            self._driver = Driver(self.robot, self.columns)
        except Exception as error:  # A plugin is anyone's code.
            raise ThriftyError(f"Cannot read the robot. {cause(error)}") from error
        if self._start is None:
            self._start = self._driver.goal

    def hold(self, _: Observation) -> Floats:
        """Return the last goal. The measured place would let the arm sag, and loosen a grip."""
        return self._connected.goal

    def observe(self) -> Observation:
        reading = self._connected.read()
        observation = {name: reading[name] for name in self._cameras}
        if self._numbers:
            observation[PLAIN_NAME] = np.array([reading[each] for each in self._numbers], "f4")
        return observation

    def prepare_episode(self, is_demonstration: bool) -> Iterator[None]:
        """Return to the start pose and wait for the scene, yielding after each small move.

        If the caller stops iterating, the robot holds where it is.
        """
        if self._connected.failure:
            self.connect()
        if self._returns:
            yield from self._return_to_start()
        # A person starts a demonstration when they are ready, and the first episode likewise.
        if self._has_begun and not is_demonstration and self._reset_s:
            logger.info("Set the scene. The next episode starts in %g s.", self._reset_s)
            ready_at = time.monotonic() + self._reset_s
            while time.monotonic() < ready_at:
                yield

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        self._has_begun = True
        return self.observe(), {}

    def step(self, action: Floats) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        self._connected.send(np.asarray(action, np.float64))
        time.sleep(max(0.0, 1 / self._rate_hz - THINK_S))
        return self.observe(), 0.0, False, False, {}

    def render(self) -> Any:
        """With no camera, draw a bar for each column, so that the page has something to show."""
        if self._cameras:
            return None
        goal = self._driver.goal if self._driver else self._low
        shares = (goal - self._low) / (self._high - self._low)
        height, width = _BAR_PX
        bars: Image = np.full((len(shares), height, width, 3), 30, np.uint8)
        for bar, share in zip(bars, shares, strict=True):
            bar[4:-4, : max(0, round(share * width))] = 200
        return bars.reshape(-1, width, 3)

    def close(self) -> None:
        if self._driver:
            self._driver.close()
        self.robot.disconnect()

    @property
    def _connected(self) -> Driver:
        if not self._driver:
            raise ThriftyError("The robot is not connected.")
        return self._driver

    def _return_to_start(self) -> Iterator[None]:
        """Move every joint in a straight line, none faster than a key moves it."""
        assert self._start is not None
        driver = self._connected
        low, high = np.transpose([column.limits for column in self.columns])
        start = np.clip(self._start, np.minimum(low, driver.goal), np.maximum(high, driver.goal))
        pace = KEY_SCALE * np.array([column.max_step for column in self.columns])
        nearest, nearer_at = np.inf, time.monotonic()
        while (steps := np.abs((left := start - driver.goal) / pace).max()) > 1e-3:
            if steps < nearest - 0.1:
                nearest, nearer_at = steps, time.monotonic()
            elif time.monotonic() - nearer_at > _BLOCKED_AFTER_S:
                raise ThriftyError("Something blocks the robot's way back to its start pose.")
            driver.send(driver.goal + left / max(steps, 1))
            driver.read()
            yield


def _picture_space(shape: tuple[int, ...]) -> spaces.Box:
    """Return a camera's space. LeRobot gives depth as one channel of millimetres."""
    dtype = np.uint16 if shape[-1] == 1 else np.uint8
    return spaces.Box(0, np.iinfo(dtype).max, shape, dtype)
