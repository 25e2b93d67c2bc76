"""Encodes a file's pictures as video, and detects cameras that are black or frozen."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from robots.datasets.source import Array, LazyVideo, rows_of
from robots.tasks.guessing import as_part, colour_range, guess_part
from thrifty.codecs import Coding
from thrifty.errors import BadDataError
from thrifty.parts import MAX_PICTURE_PX, Part, PartKind
from thrifty.video import Video

_SIGNATURES = (b"\xff\xd8\xff", b"\x89PNG")
_BLACK_UP_TO = 12  # Of 255. A covered sensor still has some noise.
_FROZEN_UP_TO = 2  # A video codec may refine a still picture by this much.
_FROZEN_FROM_STEPS = 10
_SAMPLES = 12


@dataclass(kw_only=True)
class Camera:
    """How to read the pictures at one path. Their size may differ between episodes."""

    kind: PartKind
    is_packed: bool = False  # Each row is a JPEG or PNG file.
    is_bgr: bool = False
    # The least and greatest values of colour that is not in bytes.
    extremes: tuple[float, float] | None = None

    @classmethod
    def guess(cls, path: str, array: Array | LazyVideo, kind: PartKind | None) -> "Camera | None":
        """Return how to read the array, or None if it holds no pictures. `kind` overrules."""
        if isinstance(array, LazyVideo):
            return cls(kind="colour" if array.shape[3:] == (3,) else "depth")
        if kind == "numbers" or not array.shape or not array.shape[0]:
            return None
        if is_packed := _is_packed(array):
            sample = _unpacked(next(rows_of(array, 0, 1)))
        elif len(array.shape) in (3, 4) and array.dtype.kind in "biuf":
            sample = next(rows_of(array, middle := array.shape[0] // 2, middle + 1))
        elif kind:
            raise BadDataError(f"{path} cannot be {kind}, since it has the shape {array.shape}.")
        else:
            return None
        try:
            found = guess_part(path, sample.shape, sample.dtype, sample, kind).kind
        except ValueError as error:
            if kind:
                raise BadDataError(f"{error}.") from error
            return None
        if found == "numbers":
            return None
        return cls(kind=found, is_packed=is_packed)

    def look_at(self, array: Array | LazyVideo) -> None:
        """Update the camera's range of values with one more episode's first picture."""
        is_scaled = self.kind == "colour" and not self.is_packed and array.dtype != np.uint8
        if is_scaled and not isinstance(array, LazyVideo):
            values = np.append(next(rows_of(array, 0, 1)), self.extremes or ())
            self.extremes = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))

    def part_of(self, name: str, array: Array | LazyVideo) -> Part:
        shape, dtype = array.shape[1:], array.dtype
        if self.is_packed and not isinstance(array, LazyVideo):
            shape, dtype = (first := _unpacked(next(rows_of(array, 0, 1)))).shape, first.dtype
        try:
            return guess_part(name, shape, dtype, kind=self.kind)
        except ValueError as error:
            raise BadDataError(f"{error}.") from error

    def is_exact(self, part: Part, array: Array | LazyVideo) -> bool:
        """Return whether decoding the part's video gives exactly this array."""
        is_same = (part.shape, np.dtype(part.dtype)) == (array.shape[1:], array.dtype)
        return is_same and not self.is_bgr

    def video_of(
        self, part: Part, array: Array | LazyVideo, after: Array | None, scratch: Path | None
    ) -> Video:
        """Encode the pictures. The last row of `after`, if there is one, follows the last step."""
        if isinstance(array, LazyVideo):
            return array.open()
        rows: Iterator[Any] = rows_of(array)
        if after is not None:
            rows = chain(rows, rows_of(after, after.shape[0] - 1))
        value_range = None if self.is_packed else colour_range(array.dtype, self.extremes)
        pictures = (
            as_part(part, _unpacked(row) if self.is_packed else row, value_range) for row in rows
        )
        if self.is_bgr:
            pictures = (picture[..., ::-1] for picture in pictures)
        # The JPEG files themselves are kept, and an exact video of them would be ten times larger.
        return Video.encode(Coding.of(part, is_exact=not self.is_packed), pictures, scratch)


def fault_of(video: Video) -> str | None:
    """Return "black" or "frozen" if a sample of the video's pictures all are, or else None."""
    rows = np.unique(np.linspace(0, len(video) - 1, _SAMPLES).astype(np.int64))
    is_colour = len(video.shape) == 4
    is_black, is_frozen, first = True, len(video) >= _FROZEN_FROM_STEPS, None
    for picture in video.take(rows):
        values = np.nan_to_num(picture.astype(np.float32), posinf=0, neginf=0)
        first = values if first is None else first
        is_black &= bool(np.abs(values).max() <= _BLACK_UP_TO * is_colour)
        is_frozen &= bool(np.abs(values - first).max() <= _FROZEN_UP_TO * is_colour)
        if not (is_black or is_frozen):
            return None
    return "black" if is_black else "frozen"


def _is_packed(array: Array) -> bool:
    is_bytes = len(array.shape) == 2 and array.dtype == np.uint8
    is_strings = len(array.shape) == 1 and array.dtype.kind in "OSV"
    return (is_bytes or is_strings) and _bytes(next(rows_of(array, 0, 1))).startswith(_SIGNATURES)


def _bytes(row: Any) -> bytes:
    if isinstance(row, np.ndarray | np.void):
        return row.tobytes()
    return row if isinstance(row, bytes) else b""


def _unpacked(row: Any) -> NDArray[Any]:
    picture = PIL.Image.open(io.BytesIO(_bytes(row)), formats=("JPEG", "PNG"))
    if max(picture.size) > MAX_PICTURE_PX:
        raise BadDataError(f"a picture is over the limit of {MAX_PICTURE_PX} pixels each way.")
    return np.asarray(picture if picture.mode in ("L", "I", "I;16") else picture.convert("RGB"))
