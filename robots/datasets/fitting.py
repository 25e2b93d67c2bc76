"""Decides which task a dataset belongs to, and which of its observations that task sees."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from robots.datasets.source import Source, Wanted
from robots.tasks import names
from robots.tasks.custom import DEFAULT_HORIZON, MAIN_CAMERA, POLICY_CAMERA
from robots.tasks.description import MAX_HORIZON, Description
from robots.tasks.key_map import numbered_axes
from robots.tasks.spaces import PLAIN_NAME
from robots.tasks.spec import ActionRange, Column, Task
from robots.tasks.suite_settings import settings_from
from thrifty.arrays import Bools, Floats
from thrifty.errors import BadDataError
from thrifty.vision import IMAGE_SHAPE

ROUNDING = 1e-5
# A leader arm can go a little past its follower's limits. An action that lies outside a robot's
# bounds by up to this share of their width is moved to the bound, as the robot would move it.
OVERSHOOT = 0.05
DEFAULT_RATE_HZ = 10.0


def task_named_by(source: Source) -> str:
    """For when nobody has named one. A file never chooses a module to import."""
    origin = source.origin or source.usual_task
    if origin and (source.own_task or not origin.startswith(names.GYMNASIUM)):
        if "+" in origin:
            raise BadDataError("it is of several robots. Import it as dataset:NAME.")
        names.check_name(origin)
        if not names.names_a_module(origin):
            return origin
    raise BadDataError("it names no task that is known here. Give one, such as dataset:NAME.")


def check_origin(source: Source, name: str) -> None:
    if name.startswith(names.DATASET):
        return
    env = (source.robosuite_arguments or {}).get("env_name")
    if source.origin and _without_module(source.origin) != _without_module(name):
        raise BadDataError(
            f"it is of {source.origin:.100}, not {name}."
            " Import it for that task, or as dataset:NAME."
        )
    if env and not name.startswith(f"{names.ROBOSUITE}{env}:"):
        raise BadDataError(f"it is of robosuite's {env!s:.100}, not {name}.")


def _without_module(name: str) -> str:
    return name.rpartition(":")[2] if name.startswith(names.GYMNASIUM) else name


def settings_of(source: Source, name: str) -> str:
    """Empty unless the file names a controller for a robosuite task."""
    if not name.startswith(names.ROBOSUITE):
        return ""
    if source.own_task:
        return source.own_task.description.settings
    arguments = source.robosuite_arguments or {}
    return settings_from(arguments) if arguments.get("controller_configs") else ""


def wanted_for(task: Task, source: Source) -> Wanted:
    """Raises `BadDataError`, with both shapes, if the file's observations are not the task's."""
    if task.rebuild and source.has_simulator_states and not source.own_task:
        # Even if it has observations: their signs and order differ between robosuite's versions.
        return Wanted(simulator=True)
    if task.name.startswith(names.ROBOSUITE) and list(source.shapes) == ["states"]:
        raise BadDataError(
            f"it has only states, which do not tell all that {task.name} observes."
            " Add observations with robomimic, or import it as dataset:NAME."
        )
    sizes = {n: math.prod(shape) for n, shape in source.shapes.items() if n not in source.images}
    size = sum(c.size for c in task.columns) if task.sees_images else task.observation_size
    named = tuple(column.name for column in task.columns)
    choices = [named, (PLAIN_NAME,), *([tuple(sizes)] if len(named) < 2 else [])]
    fitting = [c for c in choices if c and sum(sizes.get(n, -size) for n in c) == size]
    image = None
    if task.sees_images and source.images:
        image = task.image_name if task.image_name in source.images else source.images[0]
    if (size and not fitting) or (task.sees_images and not image):
        has = ", ".join(f"{name} {shape}" for name, shape in source.shapes.items()) or "none"
        parts = f" ({', '.join(named)})" if len(named) > 1 or (named and task.sees_images) else ""
        raise BadDataError(
            f"its observations are {has:.400}, but {task.name} has {task.observation_shape}{parts}."
        )
    return Wanted(columns=fitting[0] if size else (), image=image, extras=True)


def describe_dataset(
    name: str, source: Source, chosen: Sequence[str], extremes: Floats, longest: int
) -> Description:
    """A new `dataset:` task. `extremes` (2, A) are the lowest and highest actions."""
    title = name.removeprefix(names.DATASET)
    if source.own_task and not chosen:
        return replace(source.own_task.description, title=title, settings="", is_judged=False)
    image, columns = _choose(source, [source.name_for(key) for key in chosen])
    rate_hz = source.rate_hz if isinstance(source.rate_hz, int | float) else 0
    try:
        return Description(
            title=title,
            goal="",
            observation_shape=IMAGE_SHAPE if image else (sum(c.size for c in columns),),
            axes=numbered_axes(extremes.shape[1]),
            horizon=min(max(DEFAULT_HORIZON, 2 * longest), MAX_HORIZON),
            cameras=(MAIN_CAMERA, POLICY_CAMERA) if image else (MAIN_CAMERA,),
            columns=columns,
            image_name=image or "image",
            action_range=_range_around(*extremes),
            settings="",
            rate_hz=float(rate_hz) if 0 < rate_hz <= 10_000 else DEFAULT_RATE_HZ,
            is_judged=False,
        )
    except ValueError as error:
        raise BadDataError(f"{error}.") from error


def _choose(source: Source, chosen: list[str]) -> tuple[str | None, tuple[Column, ...]]:
    """By default every row of numbers, and a camera only if there are none."""
    if unknown := [name for name in chosen if name not in source.shapes]:
        has = ", ".join(source.shapes)
        raise BadDataError(f"it has no observation {unknown[0]}. It has: {has:.400}.")
    rows = [name for name in source.shapes if name not in source.images]
    images = [name for name in chosen if name in source.images]
    if len(images) > 1:
        raise BadDataError("a policy sees one camera at most.")
    if not rows and not images:
        images = list(source.images)
    if not rows and not images:
        raise BadDataError("it has no observations.")
    rows = [name for name in rows if name in chosen] or rows
    columns = tuple(Column(name, math.prod(source.shapes[name])) for name in rows)
    return images[0] if images else None, columns


def far_outside(native: Floats, bounds: ActionRange, overshoot: float) -> Bools:
    """Tell which numbers of the actions (T, A) pass the bounds by this share of their width."""
    width = np.subtract(bounds.high, bounds.low)
    margin = overshoot * width + ROUNDING * np.where(width, width / 2, 1)
    return np.asarray((native < bounds.low - margin) | (native > bounds.high + margin))


def _range_around(lowest: Floats, highest: Floats) -> ActionRange:
    """-1 to 1 where that holds a column. Otherwise round bounds, with room for later files."""
    is_unit = (lowest >= -1 - ROUNDING) & (highest <= 1 + ROUNDING)
    span = np.maximum(highest - lowest, 1)
    unit = 10 ** np.floor(np.log10(span))
    low = np.where(is_unit, -1, np.floor((lowest - span / 4) / unit) * unit)
    high = np.where(is_unit, 1, np.ceil((highest + span / 4) / unit) * unit)
    return ActionRange(tuple(low.tolist()), tuple(high.tolist()))
