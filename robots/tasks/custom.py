"""A lab's own task: any Gymnasium environment, and optionally what helps to learn and drive it."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from robots.pictures import as_display, draw_image, resized
from robots.tasks import places
from robots.tasks.guessing import StatedParts
from robots.tasks.spec import ActionKind, Axis, Camera, NoPicturesError, Task
from thrifty.arrays import Features, Floats, Image, Pose
from thrifty.episode import Episode
from thrifty.episode_file import max_steps
from thrifty.errors import ThriftyError
from thrifty.parts import Part, picture_parts, row_size

if TYPE_CHECKING:
    import gymnasium

    from robots.tasks.adapter import AdaptedEnv

DEFAULT_HORIZON = 1000
MAIN_CAMERA = Camera(name="main", label="Camera", width=640, height=480)
POLICY_CAMERA = Camera(name="policy", label="What the policy sees", width=192, height=192)
REPLAY_TOLERANCE = 1e-4

# Of all the pictures in one frame. As JPEG, even noise then stays under the protocol's limit.
_FRAME_PIXELS = 1_400_000
_COPY_DIFFERS_BELOW = 2  # On average, of 255.


@dataclass(frozen=True, kw_only=True)
class CustomTask:
    """What a `thriftyweb.tasks` entry point names.

    `features`, `pose` and `script` take observations as flat rows of numbers. For a task that is
    seen through a camera, `pose` and `script` get the numbers that come with the image.
    """

    # A simulator whose render() returns an RGB array. The worker runs it too, so never hardware.
    make_env: Callable[[], "gymnasium.Env[Any, Any]"] | None = None
    title: str = ""
    goal: str = ""  # One sentence that tells a driver what to do.
    horizon: int | None = None  # By default, the environment's own limit.
    axes: Sequence[Axis] | None = None  # The key map: one for each column of the action.
    features: Features | None = None  # From rows (N, O) to what the networks see (N, F).
    pose: Pose | None = (
        None  # From rows (..., O) to places (..., P) in [m], to notice a standstill.
    )
    script: Callable[[Floats], Floats] | None = None  # From a row to an action in the env's units.
    # From an observation, as the environment gave it, to the action that keeps the robot where it
    # is, in the environment's units. Keys then nudge from there. With none, zero means stay.
    hold: Callable[[Any], Any] | None = None
    # How far an action may lie from that of `hold`: one number, or one for each column.
    max_step: float | Sequence[float] | None = None
    # Overrules or adds to what is guessed from the observation space, as in
    # {"joints": ["shoulder", "elbow"], "range": "depth", "debug": None}.
    parts: StatedParts = ()
    action_names: Sequence[str] = ()  # One for each column. They also name the keys.
    action_kinds: ActionKind | Sequence[ActionKind] = ()  # For all columns, or for each.
    robot_type: str = ""  # As LeRobot names it, such as "so101_follower".
    success_key: str | None = None  # In `info`, if it is neither "is_success" nor "success".

    def adapted(self, followers: Mapping[int, int] | None = None) -> "AdaptedEnv":
        from robots.tasks.adapter import AdaptedEnv

        assert self.make_env
        env = self.make_env()
        return AdaptedEnv(
            env,
            self._horizon_of(env),
            axes=self.axes,
            hold=self.hold,
            max_step=self.max_step,
            followers=followers,
            parts=self.parts,
            action_names=self.action_names,
            action_kinds=self.action_kinds,
            success_key=self.success_key,
        )

    def described(self, name: str, env: "AdaptedEnv") -> Task:
        """Describe the task with no reset or step, as those would move a real robot."""
        sees_images = env.reader.sees_images
        if self.features and sees_images:
            raise ThriftyError("A task that is seen through a camera cannot have features.")
        script = self.script

        def scripted(measurement: Floats) -> Floats:
            assert script
            return np.clip(env.range.to_unit(env.layout.row(script(measurement))), -1, 1)

        return Task(
            name=name,
            title=self.title or name,
            goal=self.goal,
            parts=env.reader.parts,
            axes=tuple(self.axes or env.axes),
            horizon=self._horizon_of(env.inner),
            cameras=_cameras(env.reader.parts, MAIN_CAMERA if _may_render(env) else None),
            draw=draw_image if sees_images else None,
            features=self.features,
            pose=self.pose,
            script=scripted if script else None,
            action_range=env.range,
            action_names=env.action_names,
            action_kinds=env.action_kinds,
            action_dtype=env.layout.dtype,
            robot_type=self.robot_type,
            rate_hz=float(env.inner.metadata.get("render_fps") or 10),
            rate_is_guessed=not env.inner.metadata.get("render_fps"),
            is_judged=False,
        )

    def simulated(self, name: str) -> Task:
        """Tries a new environment, to see whether it tells success and what its actions mean."""
        with contextlib.closing(self.adapted()) as env:
            readings = env.reset(seed=0)[1]["parts"]
            task = self.described(name, env)
            view = env.render()  # The first camera, if the environment draws nothing else.
            shown = [as_display(part, readings[part.name]) for part in picture_parts(task.parts)]
            is_copy = any(_is_copy(view, picture) for picture in shown)
            main = None if is_copy else _sized(MAIN_CAMERA, view.shape, math.inf)
            is_judged = env.step(np.zeros(task.action_size))[4]["is_success"] is not None
            may_have_places = places.places_in_description(
                env.range, task.axes, task.action_kinds, env.reader.bounds
            )
            followers = places.followers(env) if may_have_places and not self.hold else None
        make_env = partial(self.adapted, followers)
        return replace(
            task,
            make_env=make_env,
            film=None if task.draw else partial(_replayed, make_env),
            cameras=_cameras(task.parts, main),
            is_judged=is_judged,
        )

    def _horizon_of(self, env: "gymnasium.Env[Any, Any]") -> int:
        """Only numbers count. The journal ends an episode whose pictures grow too large."""
        from robots.tasks.spaces import ObservationReader, action_range

        wanted = self.horizon or (env.spec and env.spec.max_episode_steps) or DEFAULT_HORIZON
        numbers = row_size(ObservationReader(env.observation_space, self.parts).parts)
        # An action is stored as chosen, in the robot's units, and as the policy proposed it.
        actions = 3 * len(action_range(env.action_space).low)
        return min(wanted, max_steps((numbers,), 1, actions))


def _may_render(env: "AdaptedEnv") -> bool:
    """Whether `render()` may show the driver something, as far as is known with no reset."""
    if not picture_parts(env.reader.parts):
        return True
    try:
        return env.own_view() is not None
    except Exception:  # Many cannot draw yet. One from `gymnasium.make` never will with no mode.
        return not env.inner.spec or env.inner.render_mode == "rgb_array"


def _is_copy(view: Image, picture: Image) -> bool:
    """A sharper view of the same scene is no copy, since it shows the driver more."""
    height, width, _ = view.shape
    difference = resized(picture, width, height).astype(np.int16) - view
    if view.size > picture.size:
        return not difference.any()
    return bool(np.abs(difference).mean() < _COPY_DIFFERS_BELOW)


def _cameras(parts: Sequence[Part], rendered: Camera | None) -> tuple[Camera, ...]:
    """Return what the driver sees: `render()`, then the colour cameras, then depth."""
    pictures = sorted(picture_parts(parts), key=lambda part: part.kind != "colour")
    if any(part.name == MAIN_CAMERA.name for part in pictures):
        rendered = rendered and replace(rendered, name="render()")  # No part can have this name.
    pixels = _FRAME_PIXELS / (len(pictures) + bool(rendered))
    cameras = [_sized(rendered, (rendered.height, rendered.width), pixels)] if rendered else []
    for part in pictures:
        # Only the first is enlarged, to fill the page and its thumbnails.
        most = min(pixels, math.prod(part.shape[:2])) if cameras else pixels
        cameras.append(
            _sized(replace(MAIN_CAMERA, name=part.name, label=part.name), part.shape, most)
        )
    return tuple(cameras)


def _sized(camera: Camera, shape: tuple[int, ...], most_pixels: float) -> Camera:
    """Give a camera the proportions of a picture, within its present size."""
    rows, columns = shape[:2]
    scale = min(
        camera.width / columns, camera.height / rows, math.sqrt(most_pixels / rows / columns)
    )
    return replace(camera, width=max(2, round(scale * columns)), height=max(2, round(scale * rows)))


def _replayed(
    make_env: Callable[[], "AdaptedEnv"], episode: Episode, width: int, height: int
) -> Iterator[Image]:
    """Play its actions again from its seed, for as long as they lead to the same states."""
    if not (episode.scene or "").isdecimal():
        raise NoPicturesError("It was recorded elsewhere, with no seed to play it again from.")
    with contextlib.closing(make_env()) as env:
        observation, _ = env.reset(seed=int(episode.scene or 0))
        for step, (recorded, action) in enumerate(
            zip(episode.observations, episode.actions, strict=True)
        ):
            if not np.allclose(observation, recorded, atol=REPLAY_TOLERANCE):
                raise NoPicturesError(f"Played again from its seed, it differs at step {step}.")
            yield env.render_camera("main", width, height)
            observation = env.step(action)[0]
        yield env.render_camera("main", width, height)
