"""Copies a file's arrays into an episode's `Origin`, without reading any whole into memory."""

from collections.abc import Iterable
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robots.datasets.source import BLOCK_BYTES, Array, LazyVideo, blocks_of, bytes_of, rows_of
from thrifty import mapped
from thrifty.codecs import Coding
from thrifty.parts import DTYPES
from thrifty.video import Video

# An array of strings, or of rows that differ in length, is kept as its bytes end to end. Where
# each element ends is kept at its path plus this, in the array's own shape.
ENDS = "//ends"


def copies_of(
    path: str, array: Array | LazyVideo, is_pictures: bool, scratch: Path | None
) -> dict[str, NDArray[Any] | Video]:
    """Return what an origin holds for this array, by path."""
    if isinstance(array, LazyVideo):
        return {path: array.open()}
    if array.dtype.hasobject:
        sizes: list[int] = []

        def elements() -> Iterable[bytes]:
            for element in (each for block in blocks_of(array) for each in block.flat):
                data = element.encode() if isinstance(element, str) else bytes(memoryview(element))
                sizes.append(len(data))
                yield data

        joined = np.frombuffer(spooled(elements(), scratch), np.uint8)
        return {path: joined, path + ENDS: np.cumsum(sizes, dtype=np.int64).reshape(array.shape)}
    if is_pictures and array.dtype.name in DTYPES and array.dtype.isnative and all(array.shape):
        is_colour = array.shape[3:] == (3,) and array.dtype == np.uint8
        coding = Coding(
            codec="h264rgb" if is_colour else "deflate",
            shape=array.shape[1:],
            dtype=array.dtype.name,
        )
        return {path: Video.encode(coding, rows_of(array), scratch)}
    if bytes_of(array) <= BLOCK_BYTES:
        return {path: np.array(array[slice(None) if array.shape else ()], array.dtype)}
    data = spooled((block.tobytes() for block in blocks_of(array)), scratch)
    return {path: np.frombuffer(data, array.dtype).reshape(array.shape)}


def spooled(pieces: Iterable[bytes], scratch: Path | None) -> Any:
    """Join the pieces into one buffer, which is mapped from a file in `scratch` if it is large."""
    folder = str(scratch) if scratch else None
    with SpooledTemporaryFile(mapped.MAP_ABOVE_BYTES, dir=folder) as file:
        for piece in pieces:
            file.write(piece)
        return mapped.contents(file)
