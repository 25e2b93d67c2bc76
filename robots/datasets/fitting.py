"""Decides which task a dataset belongs to, and which of its observations that task sees."""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from robots.datasets._arrays.mapping import ArrayMapping, Numbers
from robots.datasets._released import as_array_source
from robots.datasets.choices import Choices
from robots.datasets.naming import some_of
from robots.datasets.source import Source, Wanted
from robots.tasks import names
from robots.tasks.custom import DEFAULT_HORIZON, MAIN_CAMERA, POLICY_CAMERA
from robots.tasks.description import MAX_HORIZON, Description
from robots.tasks.key_map import numbered_axes, plain_axes
from robots.tasks.matching import listed, number_order
from robots.tasks.spec import PLAIN_NAME, ActionRange, Column, Task
from robots.tasks.suite_settings import settings_from
from thrifty.arrays import Bools, Floats
from thrifty.errors import BadDataError
from thrifty.parts import MAX_PICTURES, Part, number_parts, row_size
from thrifty.vision import IMAGE_SHAPE

ROUNDING = 1e-5
# A leader arm can go a little past its follower's limits. An action that lies outside a robot's
# bounds by up to this share of their width is moved to the bound, as the robot would move it.
OVERSHOOT = 0.05
DEFAULT_RATE_HZ = 10.0
_MAX_GOAL_CHARACTERS = 500


def task_named_by(source: Source) -> str:
    """Return the task that a file names, unless loading that task would import a module."""
    origin = source.origin or source.usual_task
    if origin and (source.own_task or not origin.startswith(names.GYMNASIUM)):
        if "+" in origin:
            raise BadDataError("it is of several robots. Import it as dataset:NAME.")
        names.check_name(origin)
        if not names.names_a_module(origin):
            return origin
    raise BadDataError("it names no task that is known here. Give one, such as dataset:NAME.")


def check_origin(source: Source, name: str) -> None:
    """Raise `BadDataError` if the file says that it is of another task than `name`."""
    # Release 0.1.0 recorded the steady scene under the name that the varied one has now.
    is_steady_cable = (source.origin, name) == ("cable_routing", "cable_routing_steady")
    if is_steady_cable or name.startswith(names.DATASET):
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
    """Return the controller settings that a file states for a robosuite task, or else ""."""
    if not name.startswith(names.ROBOSUITE):
        return ""
    if source.own_task:
        return source.own_task.description.settings
    arguments = source.robosuite_arguments or {}
    return settings_from(arguments) if arguments.get("controller_configs") else ""


def is_rebuilt(task: Task, source: Source) -> bool:
    """Return whether the task's simulator computes the observations from the file's states.

    It does so even if the file has observations, whose signs and order differ between versions.
    """
    return bool(task.rebuild and source.has_simulator_states and not source.own_task)


def numbers_for(task: Task, mapping: ArrayMapping) -> list[Numbers]:
    """Return the arrays that hold the task's numbers, or raise `BadDataError` if none do."""
    named = {part.name for part in task.parts}
    usual = [*mapping.numbers, *(each for each in mapping.spare if each.part.name in named)]
    if task.name.startswith(names.ROBOSUITE) and [each.path for each in usual] == ["states"]:
        raise BadDataError(
            f"it has only states, which do not tell all that {task.name} observes."
            " Add observations with robomimic, or import it as dataset:NAME."
        )
    choices = [usual, [each for each in usual if each.part.name == PLAIN_NAME]]
    if mapping.source.origin == task.name:  # Release 0.1.0 made up names for the columns.
        choices.append([n._replace(part=dataclasses.replace(n.part, names=())) for n in choices[1]])
    has_pictures = bool(mapping.cameras) or not task.sees_images or bool(row_size(task.parts))
    for numbers in choices if has_pictures else ():
        with suppress(BadDataError):
            order = number_order(task.parts, [each.part for each in numbers])
            if mapping.source.own_task:  # Its extras have all of its columns.
                return numbers
            owners = np.repeat(np.arange(len(numbers)), [each.part.size for each in numbers])
            return [numbers[at] for at in np.unique(owners[order])]
    has = [f"{each.part.name} {_columns(each.part)}" for each in mapping.numbers]
    parts = number_parts(task.parts) if task.columns else ()
    wanted = f": {listed(parts):.400}" if parts else ""
    raise BadDataError(
        f"its observations are {', '.join([*has, *mapping.cameras]) or 'none':.400},"
        f" but {task.name} has {task.observation_shape}{wanted}."
    )


def _columns(part: Part) -> str:
    return f"({', '.join(part.names)})" if part.names else str(part.shape)


def wanted_for(task: Task, source: Source) -> Wanted:
    """Return what to ask `source.recordings` for. Raises as `numbers_for` does."""
    if is_rebuilt(task, source):
        return Wanted(simulator=True)
    mapping = ArrayMapping(as_array_source(source), Choices())
    numbers = [each.part.name for each in numbers_for(task, mapping)]
    order = {part.name: at for at, part in enumerate(task.parts)}
    image = (
        task.image_name if task.image_name in mapping.cameras else next(iter(mapping.cameras), None)
    )
    return Wanted(
        columns=tuple(sorted(numbers, key=lambda name: order.get(name, 0))),
        image=image if task.sees_images else None,
        extras=True,
    )


def describe_dataset(
    name: str, source: Source, chosen: Sequence[str], extremes: Floats, longest: int
) -> Description:
    """Describe a new `dataset:` task as `describe_mapped` does, from a source."""
    mapping = ArrayMapping(as_array_source(source), Choices())
    return describe_mapped(name, [mapping], chosen, extremes, longest)


def describe_mapped(
    name: str,
    mappings: Sequence[ArrayMapping],
    chosen: Sequence[str],
    extremes: Floats,
    longest: int,
) -> Description:
    """Describe a new `dataset:` task. `extremes` (2, A) are the lowest and highest actions.

    It has every part. Its plain observation is the numbers, unless `chosen` names a colour camera
    or there is nothing else.
    """
    title, first = name.removeprefix(names.DATASET), mappings[0]
    if own := first.source.own_task:
        return replace(own.description, title=title, settings="", is_judged=False)
    numbers = tuple(each.part for each in first.numbers)
    cameras = {part.name: part for each in reversed(mappings) for part in each.camera_parts()}
    parts = (*numbers, *list(cameras.values())[:MAX_PICTURES])
    if not parts:
        held = {path: each for path, each in first.survey.found.items() if each.role != "action"}
        raise BadDataError(
            "it has no observations with a row for each step. Its arrays are:"
            f" {some_of((f'{path} {each.shape}' for path, each in held.items()), 20) or 'actions'}."
        )
    colours = [part.name for part in parts if part.kind == "colour"]
    seen = [each for each in parts_named(chosen, parts, first) if each in colours]
    image = next(iter(seen or ([] if numbers else colours)), None)
    sentences = [text for text, _ in first.survey.sentences.most_common(2) if text]
    labels = first.action_names
    try:
        return Description(
            title=title,
            goal=sentences[0][:_MAX_GOAL_CHARACTERS] if sentences else "",
            parts=parts,
            observation_shape=IMAGE_SHAPE if image else (row_size(parts),),
            columns=tuple(Column(part.name, part.size) for part in numbers),
            image_name=image or "image",
            axes=plain_axes(labels) if labels else numbered_axes(extremes.shape[1]),
            action_names=labels,
            action_dtype=first.action_dtype,
            action_range=_range_around(*extremes),
            horizon=min(max(DEFAULT_HORIZON, 2 * longest), MAX_HORIZON),
            cameras=(MAIN_CAMERA, POLICY_CAMERA) if image else (MAIN_CAMERA,),
            settings="",
            robot_type=first.source.robot_type[:100],
            rate_hz=first.rate_hz or DEFAULT_RATE_HZ,
            rate_is_guessed=not first.rate_hz,
            is_judged=False,
        )
    except ValueError as error:
        raise BadDataError(f"{error}.") from error


def parts_named(chosen: Sequence[str], parts: Sequence[Part], mapping: ArrayMapping) -> list[str]:
    """Convert the names that a user chose, which may be paths in the file, to parts' names."""
    known = [part.name for part in parts]
    by_path = {each.path: each.part.name for each in mapping.numbers}
    by_path |= {path: name for name, path in mapping.cameras.items()}
    meant = [
        key if key in known else by_path.get(key) or mapping.source.name_for(key) for key in chosen
    ]
    if unknown := [name for name in meant if name not in known]:
        raise BadDataError(f"it has no observation {unknown[0]}. It has: {', '.join(known):.400}.")
    return meant


def far_outside(native: Floats, bounds: ActionRange, overshoot: float) -> Bools:
    """Return which numbers of the actions (T, A) pass the bounds by this share of their width."""
    width = np.subtract(bounds.high, bounds.low)
    margin = overshoot * width + ROUNDING * np.where(width, width / 2, 1)
    return np.asarray((native < bounds.low - margin) | (native > bounds.high + margin))


def _range_around(lowest: Floats, highest: Floats) -> ActionRange:
    """Guess each column's bounds: -1 to 1 if that fits, or else round numbers with a margin."""
    is_unit = (lowest >= -1 - ROUNDING) & (highest <= 1 + ROUNDING)
    span = np.maximum(highest - lowest, 1)
    unit = 10 ** np.floor(np.log10(span))
    low = np.where(is_unit, -1, np.floor((lowest - span / 4) / unit) * unit)
    high = np.where(is_unit, 1, np.ceil((highest + span / 4) / unit) * unit)
    return ActionRange(tuple(low.tolist()), tuple(high.tolist()))
