"""A lab's own task: any Gymnasium environment, and optionally what helps to learn and drive it."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from robots.pictures import draw_image
from robots.tasks import places
from robots.tasks.spec import Axis, Camera, NoPicturesError, Task
from thrifty.arrays import Features, Floats, Image, Pose
from thrifty.episode import Episode
from thrifty.episode_file import max_steps
from thrifty.errors import ThriftyError

if TYPE_CHECKING:
    import gymnasium

    from robots.tasks.adapter import AdaptedEnv

DEFAULT_HORIZON = 1000
MAIN_CAMERA = Camera(name="main", label="Camera", width=640, height=480)
POLICY_CAMERA = Camera(name="policy", label="What the policy sees", width=192, height=192)
REPLAY_TOLERANCE = 1e-4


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
    pose: Pose | None = None  # From rows (..., O) to places (..., P) in [m], to notice being stuck.
    script: Callable[[Floats], Floats] | None = None  # From a row to an action in the env's units.
    # From an observation, as the environment gave it, to the action that keeps the robot where it
    # is, in the environment's units. Keys then nudge from there. With none, zero means stay.
    hold: Callable[[Any], Any] | None = None
    # How far an action may lie from that of `hold`: one number, or one for each column.
    max_step: float | Sequence[float] | None = None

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
        )

    def described(self, name: str, env: "AdaptedEnv") -> Task:
        """From the spaces alone, as resetting a real robot would move it."""
        sees_images = len(env.reader.shape) > 1
        if self.features and sees_images:
            raise ThriftyError("A task that is seen through a camera cannot have features.")
        script = self.script

        def scripted(measurement: Floats) -> Floats:
            assert script
            return np.clip(env.range.to_unit(np.ravel(script(measurement))), -1, 1)

        return Task(
            name=name,
            title=self.title or name,
            goal=self.goal,
            observation_shape=env.reader.shape,
            axes=tuple(self.axes or env.axes),
            horizon=self._horizon_of(env.inner),
            cameras=(MAIN_CAMERA, POLICY_CAMERA) if sees_images else (MAIN_CAMERA,),
            draw=draw_image if sees_images else None,
            features=self.features,
            pose=self.pose,
            script=scripted if script else None,
            columns=env.reader.columns,
            image_name=env.reader.image_name,
            action_range=env.range,
            rate_hz=float(env.inner.metadata.get("render_fps") or 10),
            is_judged=False,
        )

    def simulated(self, name: str) -> Task:
        """Tries a new environment, to see whether it tells success and what its actions mean."""
        with contextlib.closing(self.adapted()) as env:
            task = self.described(name, env)
            env.reset(seed=0)
            height, width, _ = env.render_camera(
                "main", MAIN_CAMERA.width, MAIN_CAMERA.height
            ).shape
            is_judged = env.step(np.zeros(task.action_size))[4]["is_success"] is not None
            may_have_places = places.places_in_bounds(env.range, task.axes, env.reader.bounds)
            followers = places.followers(env) if may_have_places and not self.hold else None
        make_env = partial(self.adapted, followers)
        return replace(
            task,
            make_env=make_env,
            film=None if task.draw else partial(_replayed, make_env),
            cameras=(replace(MAIN_CAMERA, width=width, height=height), *task.cameras[1:]),
            is_judged=is_judged,
        )

    def _horizon_of(self, env: "gymnasium.Env[Any, Any]") -> int:
        """An episode ends before it grows longer than the server would take."""
        from robots.tasks.spaces import ObservationReader, action_range

        wanted = self.horizon or (env.spec and env.spec.max_episode_steps) or DEFAULT_HORIZON
        reader, size = (
            ObservationReader(env.observation_space),
            len(action_range(env.action_space).low),
        )
        state_size = sum(column.size for column in reader.columns) if len(reader.shape) > 1 else 0
        return min(wanted, max_steps(reader.shape, state_size, size))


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
