"""The doctor's checks of the robot, its cameras and its policy. None of them takes a step."""

import contextlib
import copy
import threading
import time
from collections.abc import Callable, Mapping
from concurrent import futures
from typing import Any

import numpy as np

from robots._lab_policies import Seen, open_policy
from robots._lab_policies.interface import cause
from robots.pictures import as_display, to_jpeg
from robots.tasks import places
from robots.tasks.adapter import AdaptedEnv
from robots.tasks.spec import Task
from thrifty.arrays import Floats
from thrifty.codecs import Coding, PictureEncoder
from thrifty.errors import ThriftyError
from thrifty.parts import Part, picture_parts

POLICY_PATIENCE_S = 60.0  # A large model may compile itself at its first call.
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
    return f"it observes {parts:.400}, and acts with {task.action_size} numbers"


def reset(env: AdaptedEnv) -> Seen:
    """Reset the robot, which may move it, and try `hold` on what it then observes."""
    try:
        _, info = env.reset()
    except Exception as error:  # It is anyone's code.
        raise ThriftyError(
            f"reset() failed. {cause(error).rstrip('.')}. It must take `seed` and `options`, and"
            " return (observation, info) with every part of the observation space."
        ) from error
    if unreadable := [
        name for name, value in info["parts"].items() if _is_unreadable(env, name, value)
    ]:
        raise ThriftyError(f"{', '.join(unreadable)} holds a NaN or an infinity. Check its sensor.")
    if env.steering.has_hold:
        env.steering.check_within_bounds()
    return Seen(env._raw_observation, info["parts"], info["sentence"])


def _is_unreadable(env: AdaptedEnv, name: str, value: Any) -> bool:
    """Depth may have holes, so only numbers count."""
    is_numbers = any(part.name == name and not part.is_picture for part in env.reader.parts)
    return is_numbers and not np.isfinite(value).all()


def check_cameras(task: Task, env: AdaptedEnv, seen: Seen | None) -> str:
    """`seen` is what a reset gave. With none, the codecs are tried on black pictures."""
    cameras = picture_parts(task.parts)
    for part in cameras:
        picture = seen.readings[part.name] if seen else np.zeros(part.shape, part.dtype)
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


def check_policy(spec: str, task: Task, env: AdaptedEnv, seen: Seen | None) -> str:
    """Ask the policy once. Its answer is looked at, and never sent to the robot."""
    shown = "a real observation" if seen else "a random observation"
    seen = seen or _made_up(task, env)
    with contextlib.closing(open_policy(spec, task)) as policy:
        started_s = time.monotonic()
        try:
            policy.reset()
            answer = _within_patience(lambda: policy(seen))
        except (Exception, SystemExit) as error:  # It is anyone's code.
            raise ThriftyError(
                f"The policy failed on {shown}. {cause(error).rstrip('.')}. Check that it was made"
                f" for these parts: {', '.join(map(str, task.parts)):.400}."
            ) from error
        took_ms = (time.monotonic() - started_s) * 1000
        chunk = _as_chunk(answer, env)
        verdict = (
            f"{policy.checkpoint} answers {shown} with"
            f" {'an action' if len(chunk) == 1 else f'{len(chunk)} actions'} in {took_ms:.0f} ms"
        )
    beyond = ((chunk < env.range.low) | (chunk > env.range.high)).any(axis=0)
    if beyond.any():
        verdict += f"; column {beyond.argmax() + 1} is out of bounds, so check its units"
    return verdict


def _made_up(task: Task, env: AdaptedEnv) -> Seen:
    space = copy.deepcopy(env.inner.observation_space)
    space.seed(0)
    raw = space.sample()
    return Seen(raw, env.reader.readings(raw), task.goal)


def _within_patience(call: Callable[[], Any]) -> Any:
    """An executor would not do, since Python waits for its threads before it exits."""
    answer: futures.Future[Any] = futures.Future()

    def work() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    if not futures.wait([answer], POLICY_PATIENCE_S).done:
        raise ThriftyError(f"It gave no answer in {POLICY_PATIENCE_S:g} s.")
    return answer.result()


def _as_chunk(answer: Any, env: AdaptedEnv) -> Floats:
    size = len(env.range.low)
    wanted = f"It must return an action ({size},) or a chunk (K, {size}) of finite numbers."
    try:
        given = np.asarray(env.layout.row(answer) if isinstance(answer, Mapping) else answer, float)
    except Exception as error:  # Such as a tensor on a GPU.
        raise ThriftyError(
            f"The policy returned a {type(answer).__name__} ({cause(error)}). {wanted}"
        ) from error
    if answer is None:
        raise ThriftyError(f"The policy returned None. {wanted}")
    chunk = np.atleast_2d(given)
    if chunk.shape[1:] != (size,) or not len(chunk):
        raise ThriftyError(f"The policy returned the shape {given.shape}. {wanted}")
    if not np.isfinite(chunk).all():
        raise ThriftyError(f"The policy returned a NaN or an infinity. {wanted}")
    return chunk
