"""Makes anyone's Gymnasium environment behave as the episode loop expects."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from robots.actions import checked_action
from robots.pictures import as_rgb, fitted
from robots.tasks.key_map import numbered_axes
from robots.tasks.spaces import ObservationReader, action_range
from robots.tasks.spec import Axis
from robots.tasks.steering import Steering
from thrifty.arrays import Floats, Image, Observations
from thrifty.errors import ThriftyError

_SUCCESS_KEYS = ("is_success", "success")


class AdaptedEnv(gymnasium.Env[Observations, Floats]):
    """Actions lie in [-1, 1]. `info["is_success"]` is None where the environment does not say."""

    metadata = {"render_modes": ["rgb_array"]}

    def __init__(
        self,
        inner: gymnasium.Env[Any, Any],
        horizon: int,
        *,
        axes: Sequence[Axis] | None = None,
        hold: Callable[[Any], Any] | None = None,
        max_step: float | Sequence[float] | None = None,
        followers: Mapping[int, int] | None = None,
    ) -> None:
        """`CustomTask` explains the options. `followers`, from `places`, stands in for `hold`."""
        self.inner = inner
        self.reader = ObservationReader(inner.observation_space)
        self.range = action_range(inner.action_space)
        self.render_mode = "rgb_array"
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (len(self.range.low),), np.float32)
        self.observation_space = (
            gymnasium.spaces.Box(0, 255, self.reader.shape, np.uint8)
            if len(self.reader.shape) > 1
            else gymnasium.spaces.Box(-np.inf, np.inf, self.reader.shape, np.float64)
        )
        size = len(self.range.low)
        if axes is not None and len(axes) != size:
            raise ThriftyError(f"It has {len(axes)} axes, for actions of {size} numbers.")
        self.axes = tuple(axes or numbered_axes(size))
        stay, places = (lambda: hold(self._raw_observation)) if hold else None, None
        if followers:
            stay, places = partial(self._followed, followers), np.isin(range(size), [*followers])
        self.steering = Steering(self.range, self.axes, stay, max_step, places)
        self._raw_observation: Any = None
        self._horizon = horizon
        self._steps = 0
        self._observation: Observations | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=seed)
        # Always with a seed, from which the episode can be drawn again. Many take only 32 bits.
        seed = secrets.randbits(32) if seed is None else seed % 2**32
        self._steps = 0
        observation, info = self._adapt(*self.inner.reset(seed=seed, options=options))
        return observation, info | {"scene": str(seed)}

    def step(self, action: Floats) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        return self.native_step(self.native_action(action))

    def native_action(self, action: Floats) -> Floats:
        """Return the action in the environment's own units, within the lab's cap on a step."""
        size = len(self.range.low)
        checked = checked_action(action, size, f"{size} numbers in [-1, 1]")
        return self.range.to_native(self.steering.capped(checked))

    def native_step(self, native: Floats) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        space = self.inner.action_space
        native = np.clip(native, self.range.low, self.range.high).reshape(space.shape or ())
        if np.issubdtype(space.dtype, np.integer):
            native = native.round()
        raw, reward, terminated, truncated, raw_info = self.inner.step(native.astype(space.dtype))
        self._steps += 1
        observation, info = self._adapt(raw, raw_info)
        terminated = bool(terminated or info["is_success"])
        truncated = not terminated and bool(truncated or self._steps >= self._horizon)
        return observation, float(reward), terminated, truncated, info

    def _adapt(self, raw: Any, raw_info: dict[str, Any]) -> tuple[Observations, dict[str, Any]]:
        self._observation, state = self.reader(raw)
        self._raw_observation = raw
        verdicts = [bool(raw_info[key]) for key in _SUCCESS_KEYS if raw_info.get(key) is not None]
        info: dict[str, Any] = {"is_success": verdicts[0] if verdicts else None}
        return self._observation, info if state is None else info | {"state": state}

    def _followed(self, followers: Mapping[int, int]) -> Floats:
        observation, state = self.reader(self._raw_observation)
        stay, measured = np.zeros(len(self.range.low)), observation if state is None else state
        stay[[*followers]] = measured[[*followers.values()]]
        return stay

    def render(self) -> Any:
        frame = self.inner.render()
        if frame is not None:
            return as_rgb(frame)
        if self._observation is not None and self._observation.ndim > 1:
            return self._observation
        raise ThriftyError("The environment's render() must return an RGB array for the driver.")

    def render_camera(self, name: str, width: int, height: int) -> Image:
        """At most this size, in its own proportions."""
        is_seen = name == "policy" and self._observation is not None and self._observation.ndim > 1
        return fitted(self._observation if is_seen else self.render(), width, height)  # type: ignore[arg-type]

    def close(self) -> None:
        self.inner.close()
