"""Makes anyone's Gymnasium environment behave as the episode loop expects."""

import inspect
import secrets
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from robots.actions import checked_action
from robots.pictures import as_display, as_rgb, fitted
from robots.tasks import places
from robots.tasks.guessing import StatedParts
from robots.tasks.key_map import numbered_axes, plain_axes
from robots.tasks.spaces import ActionLayout, ObservationReader
from robots.tasks.spec import ActionKind, Axis
from robots.tasks.steering import Steering
from thrifty.arrays import Floats, Image, Observations
from thrifty.episode import MAX_SENTENCE_CHARACTERS
from thrifty.errors import ThriftyError
from thrifty.loop import _Transition
from thrifty.parts import Readings, picture_parts

_SUCCESS_KEYS = ("is_success", "success")


class AdaptedEnv(gymnasium.Env[Observations, Floats]):
    """Wraps an environment so that its actions lie in [-1, 1] and its observation is one array.

    That array is the plain observation, which `Task` describes. `info["parts"]` holds every named
    part, and `info["raw"]` the observation as the environment gave it. `info["is_success"]` is None
    if the environment does not report success.
    """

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
        parts: StatedParts = (),
        action_names: Sequence[str] = (),
        action_kinds: ActionKind | Sequence[ActionKind] = (),
        success_key: str | None = None,
    ) -> None:
        """Wrap `inner`. `CustomTask` explains the options.

        `followers` can replace `hold`: it maps each column of the action that is a position to the
        observed number that measures it.
        """
        self.inner = inner
        self.reader = ObservationReader(inner.observation_space, parts)
        self.layout = ActionLayout(inner.action_space)
        self.range = self.layout.range
        self.render_mode = "rgb_array"
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (len(self.range.low),), np.float32)
        self.observation_space = (
            gymnasium.spaces.Box(0, 255, self.reader.shape, np.uint8)
            if self.reader.sees_images
            else gymnasium.spaces.Box(-np.inf, np.inf, self.reader.shape, np.float64)
        )
        size = len(self.range.low)
        self.action_names = tuple(action_names) or self.layout.names
        for what, given in {"axes": axes, "action names": self.action_names or None}.items():
            if given is not None and len(given) != size:
                raise ThriftyError(f"It has {len(given)} {what}, for actions of {size} numbers.")
        self.axes = tuple(axes or plain_axes(self.action_names) or numbered_axes(size))
        self.action_kinds = places.stated_kinds(action_kinds, self.range)
        stay = (lambda: self.layout.row(hold(self._raw_observation))) if hold else None
        is_place = np.equal(self.action_kinds, "place") if hold and self.action_kinds else None
        if followers:
            stay, is_place = partial(self._followed, followers), np.isin(range(size), [*followers])
        self.steering = Steering(self.range, self.axes, stay, max_step, is_place)
        self._success_keys = (success_key,) if success_key else _SUCCESS_KEYS
        cameras = sorted(picture_parts(self.reader.parts), key=lambda part: part.kind != "colour")
        self._cameras = {part.name: part for part in cameras}
        self._readings: Readings = {}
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
        raw, raw_info = self.inner.reset(seed=seed, options=options)
        observation, info = self._adapt(raw, raw_info)
        sentence = raw_info.get("sentence") or self.reader.sentence(raw) or ""
        if not isinstance(sentence, str) or len(sentence) > MAX_SENTENCE_CHARACTERS:
            raise ThriftyError(
                f"Its sentence must be text of up to {MAX_SENTENCE_CHARACTERS:,} characters,"
                f" not {sentence!r:.60}."
            )
        return observation, info | {"scene": str(seed), "sentence": str(sentence)}

    def step(self, action: Floats) -> _Transition:
        return self.native_step(self.native_action(action))

    def native_action(self, action: Floats) -> Floats:
        """Return the action in the environment's own units, within the lab's cap on a step."""
        size = len(self.range.low)
        checked = checked_action(action, size, f"{size} numbers in [-1, 1]")
        return self.range.to_native(self.steering.capped(checked))

    def native_step(self, native: Floats) -> _Transition:
        action = self.layout.action(np.clip(native, self.range.low, self.range.high))
        raw, reward, terminated, truncated, raw_info = self.inner.step(action)
        self._steps += 1
        observation, info = self._adapt(raw, raw_info)
        terminated = bool(terminated or info["is_success"])
        truncated = not terminated and bool(truncated or self._steps >= self._horizon)
        return observation, float(reward), terminated, truncated, info

    def _uncounted_step(self, native: Floats) -> _Transition:
        """Take a step that does not count towards the horizon."""
        self._steps -= 1
        env = self.inner
        while isinstance(env, gymnasium.Wrapper):
            if isinstance(env, gymnasium.wrappers.TimeLimit) and env._elapsed_steps is not None:
                env._elapsed_steps -= 1
            env = env.env
        return self.native_step(native)

    def _observe(self) -> None:
        """Take new pictures and readings, if the environment can do so without moving."""
        observe = getattr(self.inner, "observe", None)
        if callable(observe) and not inspect.signature(observe).parameters:
            self._adapt(observe(), {})

    def _adapt(self, raw: Any, raw_info: dict[str, Any]) -> tuple[Observations, dict[str, Any]]:
        self._raw_observation = raw  # First, so that `hold` is up to date even if a picture is bad.
        self._readings = self.reader.readings(raw)
        self._observation, state = self.reader.plain(raw, self._readings)
        verdicts = [
            bool(said) for key in self._success_keys if (said := raw_info.get(key)) is not None
        ]
        info = {
            "is_success": verdicts[0] if verdicts else None,
            "parts": self._readings,
            "raw": raw,
        }
        return self._observation, info if state is None else info | {"state": state}

    def _followed(self, followers: Mapping[int, int]) -> Floats:
        stay = np.zeros(len(self.range.low))
        stay[[*followers]] = self.reader.numbers(self._raw_observation)[[*followers.values()]]
        return stay

    def own_view(self) -> Image | None:
        """Return what the environment's own `render()` draws, or None if it draws nothing."""
        try:
            frame = self.inner.render()
        except NotImplementedError:
            return None
        return None if frame is None else as_rgb(frame)

    def render(self) -> Any:
        if (view := self.own_view()) is not None:
            return view
        if not self._cameras:
            raise ThriftyError("The environment needs a camera, or a render() that returns RGB.")
        return self._newest(next(iter(self._cameras)))

    def render_camera(self, name: str, width: int, height: int) -> Image:
        """Return a part's newest picture, or else `render()`, fitted to this size.

        The name "policy" gives the plain observation, if that is a picture.
        """
        if name in self._cameras:
            return fitted(self._newest(name), width, height)
        is_seen = name == "policy" and self._observation is not None and self.reader.sees_images
        return fitted(self._observation if is_seen else self.render(), width, height)  # type: ignore[arg-type]

    def _newest(self, camera: str) -> Image:
        if not self._readings:
            raise ThriftyError(f"{camera} has no picture before the first reset().")
        return as_display(self._cameras[camera], self._readings[camera])

    def close(self) -> None:
        self.inner.close()
