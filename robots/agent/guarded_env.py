"""Wraps a lab's hardware, so that nothing can move it while the robot is held."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np

from robots.actions import FaultError, cause_of
from robots.agent.latch import Latch
from robots.tasks.adapter import AdaptedEnv
from thrifty.arrays import Floats, Image, Observations
from thrifty.errors import ThriftyError
from thrifty.loop import _Transition

logger = logging.getLogger(__name__)

_OBSERVATION_LIFE_S = 0.05  # Between episodes, one serves all the cameras of a frame.


class GuardedEnv(gymnasium.Env[Observations, Floats]):
    """An environment that raises `FaultError` if the robot is held or the lab's code fails."""

    def __init__(
        self, env: AdaptedEnv, latch: Latch, stay: Callable[[], Floats] | None = None
    ) -> None:
        """A real-time robot gives `stay`, which returns its hold action in the robot's units."""
        self.action_space, self.observation_space = env.action_space, env.observation_space
        self._env, self._latch = env, latch
        self._is_in_episode = False
        self._stay, self._observed_at = stay, 0.0
        self._may_run_on = False  # The environment has not ended the episode itself.

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        with self._unless_held("reset()"):
            observation, info = self._env.reset(seed=seed, options=options)
        self._is_in_episode = self._may_run_on = True
        _check_reading(observation, info)
        return observation, info

    def step(self, action: Floats) -> _Transition:
        self._env.steering.check_within_bounds()
        native = self._env.native_action(action)  # This runs hold(), which may take a while.
        return self._step(self._env.native_step, native)

    def _step(self, step: Callable[[Floats], _Transition], native: Floats) -> _Transition:
        with self._unless_held("step()"):
            observation, reward, terminated, truncated, info = step(native)
        self._is_in_episode, self._may_run_on = not (terminated or truncated), not terminated
        _check_reading(observation, info)
        return observation, reward, terminated, truncated, info

    def _prepare(self, is_demonstration: bool) -> Iterator[None]:
        """Yield after each small move of the environment's `prepare_episode`, if it has one."""
        if prepare := getattr(self._env.inner, "prepare_episode", None):
            with self._unless_held("prepare_episode()"):
                moves, end = iter(prepare(is_demonstration)), object()
            while True:
                with self._unless_held("prepare_episode()"):
                    if next(moves, end) is end:
                        return
                yield

    def _look_again(self) -> tuple[Observations, dict[str, Any]] | None:
        """Return a new observation, or None if the environment has ended the episode instead.

        Gymnasium observes only in `reset` and `step`, and `reset` could undo what a person has set
        up. So this sends the action that keeps the robot where it is.
        """
        observation, *_, info = self._hold()
        return (observation, info) if self._is_in_episode else None

    def _hold(self) -> _Transition:
        """Take a step that goes nowhere, and does not count towards the horizon."""
        self._env.steering.check_within_bounds()
        native = (self._stay or self._env.steering.native_stay)()
        return self._step(self._env._uncounted_step, native)

    def _hold_still(self) -> bool:
        """Send the lab's hold action, if it has one. Return whether the episode goes on."""
        return not self._env.steering.has_hold or self._look_again() is not None

    def end_episode(self, hold_still: bool) -> None:
        """End the episode, and with `hold_still`, send the hold action to stop a move under way.

        It is never sent between episodes, when the last observation may be long out of date. A
        real-time robot sends it after any episode that was cut off, so that no move runs on.
        """
        was_in_episode, self._is_in_episode = self._is_in_episode, False
        steering = self._env.steering
        may_run_on, self._may_run_on = self._may_run_on, False
        if may_run_on if self._stay else hold_still and was_in_episode and steering.has_hold:
            try:
                steering.check_within_bounds()
                self._env.native_step((self._stay or steering.native_stay)())
            except Exception as error:  # It is anyone's code.
                logger.error("%s", cause_of("Sending the hold action", error))

    def render_camera(self, name: str, width: int, height: int) -> Image:
        """Return a camera's picture, or black on failure, which in an episode holds the robot."""
        try:
            is_old = time.monotonic() - self._observed_at > _OBSERVATION_LIFE_S
            if self._stay and not self._is_in_episode and is_old:
                self._env._observe()
                self._observed_at = time.monotonic()
            return self._env.render_camera(name, width, height)
        except Exception as error:  # Many environments cannot draw before their first reset.
            if self._is_in_episode:
                self._latch.trip(cause_of("render()", error))
            return np.zeros((height, width, 3), np.uint8)

    def _render_unasked(self, name: str, width: int, height: int) -> Image:
        """Return a camera's picture, or black on failure, without ever holding the robot."""
        with contextlib.suppress(Exception):  # It is anyone's code.
            return self._env.render_camera(name, width, height)
        return np.zeros((height, width, 3), np.uint8)

    def close(self) -> None:
        self._env.close()

    @contextlib.contextmanager
    def _unless_held(self, call: str) -> Iterator[None]:
        if hold := self._latch.hold:
            raise FaultError(hold.cause)
        try:
            yield
        except Exception as error:  # It is anyone's code.
            if not isinstance(error, ThriftyError):  # Our own errors need no traceback.
                logger.exception("The robot's %s failed.", call)
            raise FaultError(cause_of(call, error)) from error


def _check_reading(observation: Observations, info: dict[str, Any]) -> None:
    if not np.isfinite(info.get("state", observation)).all():
        raise FaultError("Its observation held a number that is not finite.")
