"""Matches the columns of two task descriptions by name, and converts episodes between them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robots.pictures import as_policy_image
from robots.tasks.spec import Task
from thrifty.arrays import Floats, Ints
from thrifty.episode import Episode
from thrifty.errors import BadDataError
from thrifty.parts import MAX_PICTURES, Part, number_parts, picture_parts, row_size
from thrifty.video import Video
from thrifty.vision import IMAGE_SHAPE


def number_order(wanted: Sequence[Part], given: Sequence[Part]) -> Ints:
    """Return the index of each number of the `wanted` parts in a row of the `given` parts.

    A part is found by its name, or else by the names of its columns. If that fails, the numbers are
    taken in order, provided that the counts agree, one side is a single part, and one side names no
    column. Otherwise this raises `BadDataError`, whose text continues a sentence about the given
    side: "observes …, and not …".
    """
    wanted, given = number_parts(wanted), number_parts(given)
    starts = np.cumsum([0, *(part.size for part in given)])
    found = [_places(part, given, starts) for part in wanted]
    if all(places is not None for places in found):
        order = [place for places in found for place in places or ()]
        if len(set(order)) == len(order):
            return np.array(order, np.int64)
    is_nameless = not (_names_columns(wanted) and _names_columns(given))
    if is_nameless and 1 in (len(wanted), len(given)) and row_size(wanted) == row_size(given):
        return np.arange(row_size(wanted))
    raise BadDataError(f"observes {listed(given):.400}, and not {listed(wanted):.400}.")


def action_order(wanted: Sequence[str], given: Sequence[str], size: int) -> Ints:
    """Return where each wanted column lies in a given action of this size.

    They are taken in order if either side has no names. Raises as `number_order` does.
    """
    if not wanted or not given:
        return np.arange(size)
    if set(wanted) != set(given):
        raise BadDataError(f"acts on {', '.join(given):.400}, and not {', '.join(wanted):.400}.")
    return np.array([given.index(name) for name in wanted])


def conflict(task: Task, other: Task) -> str | None:
    """Return why `other` cannot share the task's data, as the rest of a sentence, or None.

    Numbers and actions are matched by name, and may come in any order. Cameras and the action's
    bounds are not compared.
    """
    try:
        if other.action_size != task.action_size:
            raise BadDataError(f"has {other.action_size} action columns, not {task.action_size}.")
        action_order(task.action_names, other.action_names, task.action_size)
        if row_size(task.parts) not in (0, row_size(other.parts)):
            ours, theirs = (listed(number_parts(each.parts)) for each in (task, other))
            raise BadDataError(f"observes {theirs:.400}, and not {ours:.400}.")
        number_order(task.parts, other.parts)
    except BadDataError as error:
        return f"{str(error).removesuffix('.')} as {task.name} does."
    return None


def with_parts_of(task: Task, other: Task) -> Task:
    """Add what `other` knows to the task's parts: its cameras, and names that the task lacks.

    The task's numbers keep their order, and its plain observation stays as it is.
    """
    numbers, theirs = number_parts(task.parts), number_parts(other.parts)
    is_in_order = np.array_equal(number_order(numbers, theirs), np.arange(row_size(theirs)))
    is_same_cut = [part.name for part in numbers] == [part.name for part in theirs]
    if is_in_order and is_same_cut:
        numbers = tuple(
            replace(own, names=own.names or part.names)
            for part, own in zip(numbers, theirs, strict=True)
        )
    elif is_in_order and len(numbers) == 1 and not numbers[0].names:
        numbers = theirs
    return with_cameras(
        replace(task, parts=(*numbers, *picture_parts(task.parts))), picture_parts(other.parts)
    )


def with_cameras(task: Task, cameras: Sequence[Part]) -> Task:
    """Add cameras to the task's parts. One with the name and kind of another takes its place."""
    parts = {part.name: part for part in task.parts}
    for camera in cameras:
        has_room = len(picture_parts([*parts.values()])) < MAX_PICTURES
        if parts[camera.name].kind == camera.kind if camera.name in parts else has_room:
            parts[camera.name] = camera
    return replace(task, parts=tuple(parts.values()))


def listed(parts: Sequence[Part]) -> str:
    """Format a list of parts for an error message."""
    each = (f"{p.name} ({', '.join(p.names)})" if p.names else str(p) for p in parts)
    return ", ".join(each) or "no numbers"


def in_parts(task: Task, episode: Episode) -> Episode:
    """Return any episode of the task with named parts and actions in the robot's own units.

    One that holds only the plain observation, as format 1 does, is named from the task's
    description, and its pictures are not copied. Its camera keeps the size that was stored.
    """
    if episode.native_actions is None:
        episode = replace(episode, native_actions=to_native(task, episode.actions))
    if not episode.action_names:
        episode = replace(episode, action_names=task.action_names)
    if episode.parts:  # The task's parts may have been given better names since.
        return in_task_order(task, episode)
    numbers, seen, final = number_parts(task.parts), episode.observations, episode.final_observation
    if seen.dtype != np.uint8:  # Format 1 tells a picture from a row by its dtype.
        return replace(episode, parts=numbers)
    video = Video.over(seen, *([] if final is None else [final[None]]))
    camera = Part(name=task.image_name, kind="colour", shape=video.coding.shape, dtype="uint8")
    return replace(
        episode,
        parts=(*numbers, camera),
        videos={camera.name: video},
        observations=episode.measurements if numbers else np.zeros((len(episode), 0)),
        final_observation=None,
        states=None if numbers else episode.states,
    )


def as_plain(task: Task, episode: Episode) -> Episode:
    """Return the episode with only the task's plain observation, as format 1 would hold it."""
    if not episode.parts:
        return episode
    episode = in_task_order(task, episode)
    plain = replace(episode, parts=(), videos={}, origin=None)
    if not task.sees_images:
        return plain
    cameras = [part.name for part in episode.parts if part.kind == "colour"]
    if not cameras:
        raise BadDataError(f"The episode has no camera, such as {task.image_name}.")
    video = episode.videos[task.image_name if task.image_name in cameras else cameras[0]]
    pictures = np.fromiter(map(as_policy_image, video), np.dtype((np.uint8, IMAGE_SHAPE)))
    return replace(
        plain,
        observations=pictures[: len(episode)],
        final_observation=pictures[-1] if len(pictures) > len(episode) else None,
        states=episode.measurements if episode.measurements.size else None,
    )


def in_task_order(task: Task, episode: Episode) -> Episode:
    """Give an episode with parts the task's numbers and action columns, in the task's order.

    Its cameras stay as they are. Raises as `number_order` does.
    """
    if number_parts(episode.parts) != (numbers := number_parts(task.parts)):
        order, final = number_order(numbers, episode.parts), episode.final_observation
        episode = replace(
            episode,
            parts=(*numbers, *picture_parts(episode.parts)),
            observations=episode.observations[:, order],
            states=episode.states if numbers else episode.measurements,
            final_observation=None if final is None else final[order],
        )
    if task.action_names and episode.action_names != task.action_names:
        order = action_order(task.action_names, episode.action_names, episode.actions.shape[1])
        names = ("actions", "native_actions", "proposed_actions")
        tables: dict[str, Any] = {name: getattr(episode, name) for name in names}
        ordered = {name: table[:, order] for name, table in tables.items() if table is not None}
        episode = replace(episode, action_names=task.action_names, **ordered)
    return episode


def to_native(task: Task, actions: Floats) -> NDArray[Any]:
    """Convert actions in [-1, 1] to the units and the dtype that the robot is sent."""
    native = task.actions.to_native(actions)
    is_whole = np.dtype(task.action_dtype).kind != "f"
    return (native.round() if is_whole else native).astype(task.action_dtype)


def _places(part: Part, given: Sequence[Part], starts: Ints) -> list[int] | None:
    for other, start in zip(given, starts.tolist(), strict=False):
        if other.name == part.name:
            if part.names and set(part.names) <= set(other.names):
                return [start + other.names.index(name) for name in part.names]
            if other.size == part.size and not (part.names and other.names):
                return list(range(start, start + part.size))
    labels = [label for other in given for label in _labels(other)]
    counts = Counter(labels)
    if all(label and counts[label] == 1 for label in _labels(part)):
        return [labels.index(label) for label in _labels(part)]
    return None


def _names_columns(parts: Sequence[Part]) -> bool:
    is_all_scalars = len(parts) > 1 and all(part.size == 1 for part in parts)
    return is_all_scalars or any(part.names for part in parts)


def _labels(part: Part) -> Sequence[str]:
    """Return the names of a part's columns. A part of one number lends it its own name."""
    return part.names or ([part.name] if part.size == 1 else [""] * part.size)
