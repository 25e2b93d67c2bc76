"""Reads from an HDF5 file without following it to any other, and within stated sizes."""

import math
from typing import Any

import h5py
import numpy as np

from robots.datasets.source import check_piece
from thrifty.arrays import Floats
from thrifty.errors import BadDataError


def member(group: h5py.Group, name: str) -> Any:
    """Return the direct member with this name, or None. Raises `BadDataError` for a link."""
    link = group.get(name, getlink=True)
    if link is None:
        return None
    if not isinstance(link, h5py.HardLink):
        raise BadDataError(f"{name} is a link, which could lead to another file.")
    found = group[name]
    if isinstance(found, h5py.Dataset) and (found.is_virtual or found.external):
        raise BadDataError(f"{name} keeps its data in another file.")
    return found


def subgroup(group: h5py.Group, name: str) -> h5py.Group | None:
    """Return the direct member with this name if it is a group, or else None."""
    return found if isinstance(found := member(group, name), h5py.Group) else None


def table(group: h5py.Group | None, *path: str) -> h5py.Dataset | None:
    """Return the dataset at this path if it is an array of numbers, or else None."""
    found = group
    for name in path:
        found = member(found, name) if isinstance(found, h5py.Group) else None
    if not isinstance(found, h5py.Dataset) or not found.shape:
        return None
    if found.chunks:
        check_piece(f"a chunk of {path[-1]}", math.prod(found.chunks) * found.dtype.itemsize)
    return found if found.dtype.kind in "biuf" else None


def whole(dataset: h5py.Dataset) -> Any:
    """Read all of a dataset, or raise `BadDataError` if it is too large for that."""
    check_piece(dataset.name.rpartition("/")[2], dataset.size * max(dataset.dtype.itemsize, 8))
    return dataset[()]


def rows(dataset: h5py.Dataset) -> Floats:
    """Read all of a dataset as a table of floats, with one flat row for each step."""
    return np.asarray(whole(dataset), np.float64).reshape(
        len(dataset), math.prod(dataset.shape[1:])
    )


def text(holder: h5py.Group, name: str) -> str | None:
    """Return an attribute if it is text, or else None."""
    value = holder.attrs.get(name)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else None
