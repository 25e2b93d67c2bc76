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
# Two pictures count as one if their bytes differ by less than this on average.
_COPY_DIFFERS_BELOW = 2


@dataclass(frozen=True, kw_only=True)
class CustomTask:
    """A task of your own, which a package offers through a `thriftyweb.tasks` entry point.

    Every field is optional. `features`, `pose` and `script` take observations as flat rows of O
    numbers. If the task has a colour camera, `pose` and `script` get the numbers that come with
    the picture, and `features` is not allowed.

    Attributes:
        make_env: Returns a new simulator whose `render()` gives an RGB array. The server's worker
            calls it too, so it must never open real hardware.
        title: The task's name on the pages.
        goal: One sentence that tells a driver what to do.
        horizon: The most steps in an episode. The default is the environment's limit, or 1,000.
        axes: The keys that drive each column of the action.
        features: Maps observations (N, O) to the inputs of the networks (N, F).
        pose: Maps observations (..., O) to positions (..., P) in [m]. With it, a robot notices
            when it has stopped moving, and asks for help.
        script: A scripted supervisor, which maps an observation (O,) to an action (A,) in the
            environment's units.
        hold: Maps an observation, as the environment gave it, to the action that keeps the robot
            where it is, in the environment's units. Keys then nudge the robot from there. Without
            it, an action of zero means "stay".
        max_step: How far any action may lie from the `hold` action: one number, or one for each
            column.
        parts: Corrects what is guessed from the observation space, as in
            `{"joints": ["shoulder", "elbow"], "range": "depth", "debug": None}`.
        action_names: A name for each column of the action. These also label the keys.
        action_kinds: "change" if zero keeps a column still, or "place" if it is a position to go
            to. Give one for all columns, or one for each.
        robot_type: LeRobot's name for the robot, such as "so101_follower".
        success_key: The key of `info` that reports success, if it is neither "is_success" nor
            "success".
    """

    make_env: Callable[[], "gymnasium.Env[Any, Any]"] | None = None
    title: str = ""
    goal: str = ""
    horizon: int | None = None
    axes: Sequence[Axis] | None = None
    features: Features | None = None
    pose: Pose | None = None
    script: Callable[[Floats], Floats] | None = None
    hold: Callable[[Any], Any] | None = None
    max_step: float | Sequence[float] | None = None
    parts: StatedParts = ()
    action_names: Sequence[str] = ()
    action_kinds: ActionKind | Sequence[ActionKind] = ()
    robot_type: str = ""
    success_key: str | None = None

    def adapted(self, followers: Mapping[int, int] | None = None) -> "AdaptedEnv":
        """Make a new environment, wrapped for the episode loop."""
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
        """Return the `Task` that describes `env`, without resetting or moving it."""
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
        """Return a `Task` with a simulator, after a trial run to learn what its actions mean."""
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
        """Return the horizon, lowered if need be so that an episode's numbers fit in one file."""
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
    """Return whether `render()` only repeats a camera. A sharper view is not a repeat."""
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
    """Draw an episode by replaying its actions from its seed, while the states still match."""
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
