"""Reads and writes what episode format 2 adds to the arrays and header fields of format 1.

The header's `extension` describes the parts, their videos and an import's origin. A video is three
arrays, `KEY.packets`, `KEY.index` and `KEY.frames`, as in `thrifty.video.Video`. An array that an
import kept is stored as its bytes, since it may have a dtype that safetensors lacks.
"""

import math
from dataclasses import replace
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from thrifty.archive import Blob, Layout, ReadRange
from thrifty.codecs import Coding
from thrifty.episode import Episode
from thrifty.errors import BadDataError
from thrifty.origin import Origin
from thrifty.parts import DTYPES, Part
from thrifty.video import Video

_ARRAY_KINDS = {"native_actions": "fiu", "proposed_actions": "f", "times": "f", "picture_ages": "f"}
_Stored = dict[str, NDArray[Any] | Blob]


class _Array(Struct):
    dtype: Any  # This is written as in the header of a .npy file.
    shape: tuple[Annotated[int, Meta(ge=0)], ...]


class _Kept(Struct):
    path: str
    array: _Array | None = None
    video: Coding | None = None


class _Origin(Struct):
    format: str
    label: str
    roles: dict[str, str]
    kept: list[_Kept]
    attributes: dict[str, Any]


class _Extension(Struct):
    parts: Annotated[tuple[Part, ...], Meta(min_length=1)]
    videos: dict[str, Coding]
    action_names: tuple[str, ...]
    sentence: str
    origin: _Origin | None = None


def write(episode: Episode) -> tuple[_Stored, dict[str, Any]]:
    """Return the arrays and the header fields to add."""
    arrays: _Stored = {
        name: array for name in _ARRAY_KINDS if (array := getattr(episode, name)) is not None
    }
    for name, video in episode.videos.items():
        arrays |= _video_arrays(f"videos.{name}", video)
    origin = None
    if source := episode.origin:
        kept = []
        for number, (path, values) in enumerate(source.arrays.items()):
            if isinstance(values, Video):
                arrays |= _video_arrays(f"origin.{number}", values)
                kept.append(_Kept(path, video=values.coding))
            else:
                arrays[f"origin.{number}"] = Blob.over(values)
                kept.append(_Kept(path, _Array(_descr_of(values.dtype), values.shape)))
        roles, attributes = dict(source.roles), dict(source.attributes)
        origin = _Origin(source.format, source.label, roles, kept, attributes)
    codings = {name: video.coding for name, video in episode.videos.items()}
    extension = _Extension(episode.parts, codings, episode.action_names, episode.sentence, origin)
    return arrays, {"extension": msgspec.to_builtins(extension)}


def read(plain: Episode, layout: Layout, view: ReadRange, copy: ReadRange) -> Episode:
    """Add what the file holds beyond format 1. Arrays come from `view`, and packets from `copy`."""
    arrays: dict[str, Any] = {}
    for name in _ARRAY_KINDS.keys() & layout.entries.keys():
        if (dtype := layout.entries[name].dtype).kind not in _ARRAY_KINDS[name]:
            raise BadDataError(f"The episode's {name} cannot be of type {dtype}.")
        arrays[name] = layout.array(view, name)
    if not (extension := _extension_of(layout)):
        return replace(plain, **arrays) if arrays else plain
    origin = None
    if source := extension.origin:
        kept = {
            each.path: _kept(each, f"origin.{number}", layout, view, copy)
            for number, each in enumerate(source.kept)
        }
        origin = Origin(
            format=source.format,
            label=source.label,
            roles=source.roles,
            arrays=kept,
            attributes=source.attributes,
        )
    return replace(
        plain,
        **arrays,
        parts=extension.parts,
        videos=_videos(extension, layout, copy),
        action_names=extension.action_names,
        sentence=extension.sentence,
        origin=origin,
    )


def read_videos(layout: Layout, read: ReadRange) -> dict[str, Video]:
    extension = _extension_of(layout)
    return _videos(extension, layout, read) if extension else {}


def read_heading(layout: Layout) -> tuple[tuple[Part, ...], str]:
    """Return the parts and the sentence, from the header alone. Format 1 has neither."""
    extension = _extension_of(layout)
    return (extension.parts, extension.sentence) if extension else ((), "")


def _extension_of(layout: Layout) -> _Extension | None:
    if int(layout.fields["format_version"]) < 2:
        return None
    try:
        return msgspec.convert(layout.fields.get("extension"), _Extension)
    except (msgspec.ValidationError, RecursionError) as error:
        raise BadDataError(f"The episode's header is wrong: {error!s:.300}.") from error


def _video_arrays(key: str, video: Video) -> _Stored:
    index, frames = (array.astype(np.int64) for array in (video.index, video.frames))
    return {f"{key}.packets": video.data, f"{key}.index": index, f"{key}.frames": frames}


def _videos(extension: _Extension, layout: Layout, read: ReadRange) -> dict[str, Video]:
    codings = extension.videos.items()
    return {name: _video(f"videos.{name}", coding, layout, read) for name, coding in codings}


def _video(key: str, coding: Coding, layout: Layout, read: ReadRange) -> Video:
    is_colour = (coding.shape[2:], coding.dtype) == ((3,), "uint8")
    if coding.dtype not in DTYPES or not (is_colour or coding.codec in ("deflate", "raw")):
        raise BadDataError(f"The episode's {key:.120} is not of a shape that its codec holds.")
    try:
        index, frames = (layout.array(read, f"{key}.{each}") for each in ("index", "frames"))
        data = layout.blob(read, f"{key}.packets")
    except KeyError as error:
        raise BadDataError(f"The episode lacks {error!s:.150}.") from error
    if {index.dtype, frames.dtype} != {np.dtype(np.int64)}:
        raise BadDataError(f"The index of the episode's {key:.120} is not of whole numbers.")
    return Video(coding=coding, data=data, index=index, frames=frames)


def _kept(
    kept: _Kept, key: str, layout: Layout, view: ReadRange, copy: ReadRange
) -> NDArray[Any] | Video:
    if kept.video:
        return _video(key, kept.video, layout, copy)
    try:
        assert kept.array
        dtype, shape = np.dtype(_as_descr(kept.array.dtype)), kept.array.shape
        if not math.prod(shape) * dtype.itemsize:
            return np.zeros(shape, dtype)
        return np.frombuffer(layout.array(view, key), dtype).reshape(shape)
    except (AssertionError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise BadDataError(f"The episode's copy of {kept.path:.100} is damaged.") from error


def _descr_of(dtype: np.dtype[Any]) -> Any:
    npy: Any = np.lib.format  # It leaves out the marks that h5py puts on a field's dtype.
    return npy.drop_metadata(dtype).descr if dtype.names else dtype.str


def _as_descr(stored: Any) -> Any:
    """Restore the tuples that describe a dtype with fields, which JSON has turned into lists."""
    if isinstance(stored, str):
        return stored
    return [(name, _as_descr(dtype), *map(tuple, shape)) for name, dtype, *shape in stored]
