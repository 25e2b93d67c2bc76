"""The doctor's checks of the robot, its cameras and its policy. None of them takes a step."""

import contextlib
import copy
import time
from typing import Any

import numpy as np

from robots._text import cause
from robots.actions import ACTION_ROUNDING
from robots.agent._own_policy import open_controller
from robots.pictures import as_display, to_jpeg
from robots.tasks import places
from robots.tasks.adapter import AdaptedEnv
from robots.tasks.spec import Task
from thrifty.acting import Percept, PolicyError
from thrifty.codecs import Coding, PictureEncoder
from thrifty.errors import ThriftyError
from thrifty.parts import Part, number_parts, picture_parts

_UNTRIED = "--reset tries real pictures"


def check_spaces(task: Task, env: AdaptedEnv) -> str:
    if not env.steering.has_hold and (
        hint := places.places_in_description(
            env.range, task.axes, env.action_kinds, env.reader.bounds
        )
    ):
        raise ThriftyError(
            f"Nobody could drive this robot. {hint} Give --hold, or `--action-kinds change` if an"
            " action of zero keeps it still."
        )
    parts = ", ".join(map(str, task.parts))
    return f"it observes {parts:.400}, and its action has the shape ({task.action_size},)"


def reset(env: AdaptedEnv) -> Percept:
    """Reset the robot, which may move it, and try `hold` on what it then observes."""
    try:
        observation, info = env.reset()
    except Exception as error:  # It is anyone's code.
        raise ThriftyError(
            f"reset() failed. {cause(error).rstrip('.')}. It must take `seed` and `options`, and"
            " return (observation, info) with every part of the observation space."
        ) from error
    for part in number_parts(env.reader.parts):  # Depth may have holes.
        if not np.isfinite(info["parts"][part.name]).all():
            raise ThriftyError(f"{part.name} holds a NaN or an infinity. Check its sensor.")
    if env.steering.has_hold:
        env.steering.check_within_bounds()
    return Percept(
        raw=env._raw_observation,
        readings=info["parts"],
        observation=observation,
        sentence=info["sentence"],
    )


def check_cameras(task: Task, env: AdaptedEnv, seen: Percept | None) -> str:
    """Check that each camera can be recorded, using the pictures of `seen`, or else black ones."""
    cameras = picture_parts(task.parts)
    for part in cameras:
        picture = (
            seen.readings[part.name] if seen and seen.readings else np.zeros(part.shape, part.dtype)
        )
        _try_recording(part, picture)
        if seen and (picture == picture[0, 0]).all():
            raise ThriftyError(
                f"The picture of {part.name} is blank. Check the cable, lens cap and light."
            )
    found = [f"{part} can be recorded" for part in cameras]
    try:
        view = env.own_view()
    except Exception as error:  # It is anyone's code, and many cannot draw before a reset.
        if seen and not cameras:
            raise ThriftyError(
                f"render() failed. {cause(error).rstrip('.')}. It must return an RGB array."
            ) from error
        found.append("render() draws nothing" if seen else "render() draws nothing yet")
    else:
        if view is not None:
            found.append(f"render() draws {view.shape[0]} × {view.shape[1]}")
        elif not cameras and (seen or _lacks_render(env)):
            raise ThriftyError(
                "A driver would see nothing. Add a camera to the observation, or a render() that"
                " returns an RGB array."
            )
        elif not cameras:
            found.append("render() draws nothing yet")
    return "; ".join(found if seen else [*found, _UNTRIED])


def _lacks_render(env: AdaptedEnv) -> bool:
    return getattr(env.inner.render, "__qualname__", "") == "Env.render"


def _try_recording(part: Part, picture: Any) -> None:
    try:
        PictureEncoder(Coding.of(part)).encode(picture)
        to_jpeg(as_display(part, picture))
    except Exception as error:  # A build of FFmpeg may lack x264, and each fails in its own way.
        raise ThriftyError(
            f"{part.name} cannot be recorded ({cause(error)}). Install the wheels that bring their"
            " own codecs: `pip install --force-reinstall --no-deps av simplejpeg`."
        ) from error


def check_policy(
    spec: str, timeout_s: float | None, task: Task, env: AdaptedEnv, percept: Percept | None
) -> str:
    """Ask the policy once, as a joined robot would. Its answer is never sent to the robot."""
    shown = "a real observation" if percept else "a random observation"
    percept = percept or _made_up(env)
    controller = open_controller(spec, timeout_s, task, env)
    assert controller
    with contextlib.closing(controller):
        try:
            controller.reset()
            started_s = time.monotonic()
            chunk = controller(percept)
        except PolicyError as error:
            raise ThriftyError(
                f"{str(error).rstrip('.')}. It was shown {shown}. Check that it was made for"
                f" {task.action_size} action columns and {', '.join(map(str, task.parts)):.400}."
            ) from error
        took_ms = (time.monotonic() - started_s) * 1000
    count = "an action" if len(chunk) == 1 else f"{len(chunk)} actions"
    verdict = f"{controller.checkpoint} answers {shown} with {count} in {took_ms:.0f} ms"
    if (beyond := (np.abs(chunk) > 1 + ACTION_ROUNDING).any(axis=0)).any():
        verdict += f"; column {beyond.argmax() + 1} is out of bounds, so check its units"
    return verdict


def _made_up(env: AdaptedEnv) -> Percept:
    space = copy.deepcopy(env.inner.observation_space)
    space.seed(0)
    raw = space.sample()
    return Percept(raw=raw, readings=env.reader.readings(raw), observation=env.reader(raw)[0])
