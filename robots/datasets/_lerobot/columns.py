"""Turns an episode into LeRobot's features: as its task names them, or as its file had them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from robots.datasets._lerobot import meta
from robots.datasets._lerobot.tables import unpack
from robots.datasets.extras import Curated, excluded_steps
from robots.tasks.matching import in_parts
from robots.tasks.spec import PLAIN_NAME, Task
from thrifty.episode import Episode, Outcome
from thrifty.origin import ACTION, Origin
from thrifty.parts import number_parts
from thrifty.video import Video

_IMAGE_AXES = ["height", "width", "channels"]
_TIME_TOLERANCE_S = 4e-5  # LeRobot allows 1e-4 s between two steps, and each may be off.
_DEPTH_IN_IMAGES = ("uint8", "uint16", "int8", "int16", "int32", "float16", "float32")


class Column(NamedTuple):
    """One feature of one episode."""

    values: Any  # An array, a `Video`, or an Arrow array of what neither can hold.
    feature: dict[str, Any]  # As in `info.json`.


def imported(episode: Episode) -> Origin | None:
    """Return the episode's origin if that is a LeRobot dataset."""
    return episode.origin if episode.origin and episode.origin.format == "lerobot" else None


def said(episode: Episode, scope: str, name: str) -> dict[str, Any]:
    """Return an attribute that `LerobotSource` kept of the episode's "file" or of the "episode"."""
    origin = imported(episode)
    return dict(origin.attributes.get(scope, {}).get(name, {})) if origin else {}


def signature(episode: Episode) -> list[tuple[str, tuple[int, ...], tuple[str, ...]]] | None:
    """Return the layout of an episode's source, which must match for both to export unchanged.

    It is None if the episode did not come from a LeRobot dataset, or came from one of our exports.
    """
    origin, features = imported(episode), meta.read_features(said(episode, "file", "info"))
    if not origin or any(path.startswith(f"{meta.STATE_KEY}/") for path in origin.roles):
        return None
    shapes = {
        path: origin.arrays[path].shape[1:]
        for path, role in origin.roles.items()
        if path in origin.arrays and role not in episode.videos
    }
    return sorted(
        (path, shape, meta.column_names(features.get(path, {}), math.prod(shape)))
        for path, shape in shapes.items()
    )


def columns_of(task: Task, curated: Curated, as_imported: bool) -> dict[str, Column]:
    """Return all of an episode's features but those that number its steps and its sentence."""
    episode = in_parts(task, curated.episode)
    columns = {} if as_imported else _described(task, episode)
    columns |= {k: kept for k, kept in _kept(episode, as_imported).items() if k not in columns}
    _mark_steps(columns, curated, as_imported)
    _mark_outcome(columns, episode, as_imported)
    _mark_times(columns, episode, task.rate_hz, as_imported)
    return columns


def numbers(values: NDArray[Any], names: Any = None) -> Column:
    shape = list(values.shape[1:]) or [1]
    dtype = "string" if values.dtype.kind == "U" else values.dtype.name
    return Column(values, {"dtype": dtype, "shape": shape, "names": names})


def camera_feature(height: int, width: int) -> dict[str, Any]:
    return {"dtype": "video", "shape": [height, width, 3], "names": _IMAGE_AXES}


def _described(task: Task, episode: Episode) -> dict[str, Column]:
    """Return the action and the observation, under the keys that LeRobot's policies look for."""
    assert episode.native_actions is not None
    names = list(episode.action_names or [axis.name for axis in task.axes])
    columns = {"action": numbers(episode.native_actions, names)}
    parts, readings = number_parts(episode.parts), episode.readings
    if parts and all(part.name != PLAIN_NAME for part in parts):
        rows = episode.observations.astype(np.result_type(*(part.dtype for part in parts)))
        columns[meta.STATE_KEY] = numbers(rows, meta.state_names(parts))
    else:
        for part in parts:
            values = np.asarray(readings[part.name])
            columns[f"observation.{part.name}"] = numbers(values, list(part.names) or None)
    for name, video in episode.videos.items():
        columns[f"observation.images.{name}"] = _pictures(video.take(slice(len(episode))), {})
    proposed = episode.proposed_actions
    if proposed is not None and np.isfinite(proposed).any():
        dtype = np.result_type(episode.native_actions, np.float32)
        columns["proposed_action"] = numbers(task.actions.to_native(proposed).astype(dtype), names)
    if episode.picture_ages is not None:
        columns["picture_age"] = numbers(episode.picture_ages.astype(np.float32))
    return columns


def _kept(episode: Episode, with_roles: bool) -> dict[str, Column]:
    """Return the columns of the episode's file, with or without its action and observation."""
    if not (origin := imported(episode)):
        return {}
    features = meta.read_features(said(episode, "file", "info"))
    packed = origin.attributes.get("episode", {}).get("packed", ())
    cameras = {p: episode.videos[r] for p, r in origin.roles.items() if r in episode.videos}
    arrays = {**cameras, **origin.arrays}
    columns = {}
    for key in sorted(arrays, key=lambda key: [*features, key].index(key)):
        values, declared = arrays[key], features.get(key, {})
        is_used = origin.roles.get(key) in (ACTION, *(part.name for part in episode.parts))
        is_ours = key in meta.INDEX_KEYS or key.startswith(
            (meta.HAS_CAMERA_PREFIX, f"{meta.STATE_KEY}/")
        )
        if is_ours or (is_used and not with_roles):
            continue
        if key in packed:
            columns[key] = Column(unpack(np.asarray(values)), declared)
        elif isinstance(values, Video):
            columns[key] = _pictures(values.take(slice(len(episode))), declared)
        else:
            columns[key] = Column(values, _as_declared(numbers(values).feature, declared))
    return columns


def _as_declared(found: dict[str, Any], declared: Mapping[str, Any]) -> dict[str, Any]:
    """Return a feature as its file declared it, corrected where that contradicts its values."""
    feature = found | dict(declared) | {"shape": found["shape"]}
    is_float = all(str(each["dtype"]).startswith("float") for each in (found, feature))
    return feature if is_float else feature | {"dtype": found["dtype"]}


def _pictures(video: Video, declared: Mapping[str, Any]) -> Column:
    shape, dtype, kind = list(video.coding.shape), video.coding.dtype, declared.get("dtype")
    is_colour = (shape[2:], dtype) == ([3], "uint8")
    fits_images = is_colour or (len(shape) == 2 and dtype in _DEPTH_IN_IMAGES)
    if kind not in (None, "video", "image") or not fits_images:
        given = declared.get("shape")
        # Depth may have been declared with an axis of length 1, which its part does not have.
        shape = given if given in ([*shape, 1], [1, *shape]) else shape
        return Column(video, {"names": None, **declared, "dtype": dtype, "shape": shape})
    feature = camera_feature(*shape[:2])
    if not is_colour:
        unit = "m" if dtype.startswith("float") else "mm"  # As LeRobot assumes when it records.
        info = {"is_depth_map": True, "depth_dtype": dtype}
        info["depth_unit"] = meta.camera_info(declared).get("depth_unit", None if kind else unit)
        feature |= {"dtype": "image", "shape": [*shape, 1], "info": info}
    elif kind:
        feature = dict(declared) | feature | {"dtype": kind}
    *sides, channels = feature["shape"]
    names = declared.get("names")
    if declared.get("shape") in (feature["shape"], [channels, *sides]):
        is_named = isinstance(names, list) and len(names) == 3
        feature |= {"shape": declared["shape"], "names": names} if is_named else {}
    return Column(video, feature)


def _mark_steps(columns: dict[str, Column], curated: Curated, as_imported: bool) -> None:
    """Add the columns that mark a supervisor's steps, and those excluded from training."""
    episode = curated.episode
    excluded = excluded_steps(episode, curated.excluded_interventions) | curated.is_excluded
    keys = [key for key in meta.INTERVENTION_KEYS if key in columns]
    for key in keys if as_imported else dict.fromkeys([*keys, "intervention"]):
        _set_flags(columns, key, episode.supervised & ~excluded)
    if excluded.any() or "excluded" in columns or not as_imported:
        _set_flags(columns, "excluded", excluded)


def _set_flags(columns: dict[str, Column], key: str, flags: NDArray[np.bool_]) -> None:
    """Give a column these truth values. One that was imported keeps its dtype."""
    values, feature = columns.get(key) or numbers(flags)
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf" and values.size == len(flags):
        values = values.ravel()
        columns[key] = Column(
            np.where((values != 0) == flags, values, flags).astype(values.dtype), feature
        )


def _mark_outcome(columns: dict[str, Column], episode: Episode, as_imported: bool) -> None:
    is_last = np.arange(len(episode)) == len(episode) - 1
    success = is_last & episode.success
    if not as_imported:
        columns.setdefault("next.reward", numbers(success.astype(np.float32)))
        columns.setdefault("next.done", numbers(is_last))
    if stated := columns.get("next.success"):
        values = stated.values
        is_flags = isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
        is_marked_since = is_flags and (values > 0).any() != episode.success
        if is_marked_since and episode.outcome is not Outcome.UNMARKED:
            _set_flags(columns, "next.success", success)
    elif not as_imported:
        columns["next.success"] = numbers(success)


def _mark_times(
    columns: dict[str, Column], episode: Episode, rate_hz: float, as_imported: bool
) -> None:
    """Give evenly spaced times, as LeRobot's loader demands, and the true ones beside them."""
    even = np.arange(len(episode)) / rate_hz
    given = columns.get("timestamp")
    values = given.values if given else None
    is_even = (
        isinstance(values, np.ndarray)
        and (values.dtype.kind, values.shape) == ("f", even.shape)
        and np.allclose(values, even, 2**-23, _TIME_TOLERANCE_S)
    )
    if not is_even:
        is_double = given and given.feature.get("dtype") == "float64"
        columns["timestamp"] = numbers(even.astype(np.float64 if is_double else np.float32))
    if given and not is_even:
        columns.setdefault(meta.TRUE_TIME_KEY, given)
    elif episode.times is not None and not as_imported:
        columns.setdefault(meta.TRUE_TIME_KEY, numbers(episode.times))
