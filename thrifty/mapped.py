"""Handles arrays that may be too large for memory, and are mapped from a file instead."""

import mmap
import os
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

BLOCK_BYTES = 2**20
# A map keeps a file descriptor open, and training holds thousands of small episodes at once.
MAP_ABOVE_BYTES = 4 * 2**20


def contents(file: IO[bytes]) -> bytes | mmap.mmap:
    """Return all of a file, as a memory map if it is large. The map outlives the open file."""
    if file.seek(0, os.SEEK_END) > MAP_ABOVE_BYTES:
        file.flush()
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    file.seek(0)
    return file.read()


def row_slices(*arrays: NDArray[Any]) -> Iterator[slice]:
    """Cut arrays of one length into runs of rows of about a megabyte.

    The pages of a mapped array are given back after each run, so a pass over it takes no memory.
    """
    row_bytes = sum(array[:1].nbytes for array in arrays)
    rows = max(1, BLOCK_BYTES // max(1, row_bytes))
    for start in range(0, len(arrays[0]), rows):
        yield slice(start, start + rows)
        give_back(*arrays)


def give_back(*arrays: NDArray[Any]) -> None:
    """Free the memory of those arrays that are mapped. They are read again when they are used."""
    for found in map(_map_under, arrays) if hasattr(mmap, "MADV_DONTNEED") else ():
        if found:
            found.madvise(mmap.MADV_DONTNEED)


def _map_under(array: NDArray[Any]) -> mmap.mmap | None:
    owner: object = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    # A map that can be written to may hold changes that are not in its file.
    return owner if isinstance(owner, mmap.mmap) and memoryview(owner).readonly else None
