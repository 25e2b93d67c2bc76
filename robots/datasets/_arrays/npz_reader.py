"""Reads NumPy's npz archives. Arrays of Python objects are skipped, as they could run code."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robots.datasets._arrays.keeping import spooled
from robots.datasets._arrays.trees import Tree, TreeSource, Unread
from robots.datasets.choices import Choices
from robots.datasets.source import MAX_FILE_BYTES, Array, bytes_of
from thrifty import mapped
from thrifty.errors import BadDataError


class NpzSource(TreeSource):
    """Reads an npz archive. Large arrays are unpacked to temporary files under `scratch`."""

    format = "npz"

    def __init__(
        self, path: Path, choices: Choices | None = None, scratch: Path | None = None
    ) -> None:
        self._path, self._scratch = path, scratch
        super().__init__(choices)

    @contextmanager
    def _open(self) -> Iterator[Tree]:
        with zipfile.ZipFile(self._path) as archive:
            yield _Archive(archive, self._scratch)


def is_npz(path: Path) -> bool:
    """Return whether a zip archive holds nothing but arrays."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False
    return bool(names) and all(name.endswith(".npy") for name in names)


class _Archive:
    def __init__(self, archive: zipfile.ZipFile, scratch: Path | None) -> None:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
            raise BadDataError(f"unpacked, it is over the limit of {MAX_FILE_BYTES >> 30} GB.")
        self._archive, self._scratch = archive, scratch
        self._entries: dict[str, str] = {}
        self._groups: dict[str, dict[str, None]] = {"": {}}
        for name in archive.namelist():
            parts = list(filter(None, name.removesuffix(".npy").split("/")))
            self._entries["/".join(parts)] = name
            for depth, part in enumerate(parts[:100]):
                self._groups.setdefault("/".join(parts[:depth]), {})[part] = None

    def names(self, group: str) -> list[str]:
        return list(self._groups[group])

    def array(self, path: str) -> Array | None:
        if path not in self._entries:
            return None
        return _Member(self._archive, self._entries[path], self._scratch)

    def attributes(self, path: str) -> Mapping[str, Any]:
        return {}


class _Member:
    def __init__(self, archive: zipfile.ZipFile, name: str, scratch: Path | None) -> None:
        self._archive, self._name, self._scratch = archive, name, scratch
        npy: Any = np.lib.format
        with archive.open(name) as file:
            is_first = npy.read_magic(file) == (1, 0)
            read = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            self.shape, self._is_fortran, self.dtype = read(file)
            self._start = file.tell()
        if self.dtype.hasobject:
            raise Unread("pickled Python objects")
        if self._start + bytes_of(self) != archive.getinfo(name).file_size:
            raise BadDataError(f"{name:.100} is damaged or cut short.")

    @cached_property
    def _values(self) -> NDArray[Any]:
        with self._archive.open(self._name) as packed:
            data = spooled(iter(lambda: packed.read(mapped.BLOCK_BYTES), b""), self._scratch)
        order: Any = "F" if self._is_fortran else "C"
        return np.ndarray(self.shape, self.dtype, data, self._start, order=order)

    def __getitem__(self, rows: Any) -> Any:
        values = np.array(self._values[rows], self.dtype)
        mapped.give_back(self._values)
        return values
