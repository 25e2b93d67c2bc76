"""Reads and writes the files of episodes and policies: safetensors, with a versioned header.

The safetensors library packs and unpacks a whole file in memory. `stream` and `read_layout`
handle the same format piece by piece, for files that are too large for that.
"""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from thrifty.errors import BadDataError
from thrifty.mapped import BLOCK_BYTES, give_back, row_slices

Arrays = dict[str, NDArray[Any]]
# Returns the bytes of a file from one offset up to another, or fewer if the file ends first.
ReadRange = Callable[[int, int], bytes | memoryview]

_HEADER_KEY = "thrifty"
_LENGTH_BYTES = 8
# These are safetensors' names for types, in the order in which it lays arrays out.
_TYPES = {
    name: np.dtype(f"<{name[0].lower()}{int(name[1:]) // 8}")
    for name in ("U64", "I64", "F64", "F32", "U32", "I32", "F16", "U16", "I16", "I8", "U8")
}
_TYPE_NAMES = {dtype: name for name, dtype in _TYPES.items()}
_MALFORMED = (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)


class Entry(NamedTuple):
    """Gives the type and shape of one array in a file."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        """Return the size of the array in bytes."""
        return math.prod(self.shape) * self.dtype.itemsize


@dataclass(frozen=True)
class Blob:
    """A blob is a run of bytes that is not read until a slice of it is asked for."""

    read: ReadRange
    size: int
    dtype = np.dtype(np.uint8)

    @classmethod
    def over(cls, *arrays: NDArray[Any]) -> "Blob":
        """Return the bytes of the arrays, end to end."""
        flat = [np.ascontiguousarray(array).reshape(-1).view(np.uint8) for array in arrays]

        def read(start: int, stop: int) -> bytes:
            pieces = []
            for array in flat:
                pieces.append(array[max(start, 0) : max(stop, 0)].tobytes())
                start, stop = start - len(array), stop - len(array)
            give_back(*flat)
            return b"".join(pieces)

        return cls(read, sum(map(len, flat)))

    @property
    def shape(self) -> tuple[int]:
        return (self.size,)

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, wanted: slice) -> NDArray[np.uint8]:
        start, stop, _ = wanted.indices(self.size)
        data = self.read(start, stop) if start < stop else b""
        if len(data) < stop - start:
            raise BadDataError("The file ends before its header says that it does.")
        return np.frombuffer(data, np.uint8)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Holds a file's header: its fields, and the type, shape and place of each array."""

    fields: dict[str, Any]
    entries: dict[str, Entry]  # The arrays lie end to end in the file, in this order.
    header_bytes: int

    @property
    def size(self) -> int:
        return self.header_bytes + sum(entry.size for entry in self.entries.values())

    def array(self, read: ReadRange, key: str, rows: slice = slice(None)) -> NDArray[Any]:
        """Read one array, or a run of its rows, and nothing else of the file."""
        dtype, shape = self.entries[key]
        offset = self._offsets[key]
        wanted, row_bytes = range(shape[0])[rows], Entry(dtype, shape[1:]).size
        start = offset + wanted.start * row_bytes
        data = read(start, start + len(wanted) * row_bytes) if len(wanted) * row_bytes else b""
        if len(data) != len(wanted) * row_bytes:
            raise BadDataError(f"The file ends in the middle of its {key}.")
        return np.frombuffer(data, dtype).reshape(len(wanted), *shape[1:])

    def blob(self, read: ReadRange, key: str) -> Blob:
        """Return the bytes of one array, and read none of them yet."""
        offset = self._offsets[key]
        return Blob(lambda start, stop: read(offset + start, offset + stop), self.entries[key].size)

    @cached_property
    def _offsets(self) -> dict[str, int]:
        sizes = (entry.size for entry in self.entries.values())
        return dict(zip(self.entries, accumulate(sizes, initial=self.header_bytes), strict=False))


def pack(name: str, version: int, arrays: Arrays, fields: Mapping[str, Any]) -> bytes:
    """Return a file of the format `name` that holds these arrays and header fields."""
    header = json.dumps({"format": name, "format_version": version, **fields}, sort_keys=True)
    contiguous = {key: np.require(array, requirements="C") for key, array in arrays.items()}
    return safetensors.numpy.save(contiguous, metadata={_HEADER_KEY: header})


def unpack(name: str, newest_version: int, data: bytes) -> tuple[Arrays, dict[str, Any]]:
    """Return the arrays and header fields, or raise `BadDataError`."""
    try:
        arrays = safetensors.numpy.load(data)
        # safetensors gives the metadata of a file, but not of bytes.
        length = int.from_bytes(data[:_LENGTH_BYTES], "little")
        metadata = json.loads(data[_LENGTH_BYTES : _LENGTH_BYTES + length])["__metadata__"]
        return arrays, _checked_fields(name, newest_version, metadata)
    except (safetensors.SafetensorError, *_MALFORMED) as error:
        raise BadDataError(f"Not a whole {name} file ({error}).") from error


def stream(
    name: str, version: int, arrays: Mapping[str, NDArray[Any] | Blob], fields: Mapping[str, Any]
) -> Iterator[memoryview]:
    """Yield the bytes that `pack` returns, in blocks."""
    keys = sorted(arrays, key=lambda key: (list(_TYPE_NAMES).index(arrays[key].dtype), key))
    entries = {key: Entry(arrays[key].dtype, arrays[key].shape) for key in keys}
    yield memoryview(header_of(entries, {"format": name, "format_version": version, **fields}))
    for array in map(arrays.__getitem__, keys):
        if isinstance(array, Blob):
            yield from (
                array[at : at + BLOCK_BYTES].data for at in range(0, len(array), BLOCK_BYTES)
            )
            continue
        for rows in row_slices(array):
            yield np.ascontiguousarray(array[rows]).reshape(-1).view(np.uint8).data


def header_of(entries: Mapping[str, Entry], fields: Mapping[str, Any]) -> bytes:
    """Return the bytes that come before the arrays."""
    table: dict[str, Any] = {"__metadata__": {_HEADER_KEY: json.dumps(fields, sort_keys=True)}}
    end = 0
    for key, entry in entries.items():
        offsets = [end, end := end + entry.size]
        table[key] = {
            "dtype": _TYPE_NAMES[entry.dtype],
            "shape": entry.shape,
            "data_offsets": offsets,
        }
    text = json.dumps(table, separators=(",", ":")).encode()
    text += b" " * (-len(text) % _LENGTH_BYTES)
    return len(text).to_bytes(_LENGTH_BYTES, "little") + text


def read_layout(name: str, newest_version: int, read: ReadRange, max_header_bytes: int) -> Layout:
    """Read only the header, or raise `BadDataError`."""
    length = int.from_bytes(read(0, _LENGTH_BYTES), "little")
    try:
        if length > max_header_bytes:
            raise ValueError(f"its header is over the limit of {max_header_bytes >> 20} MB")
        table = json.loads(bytes(read(_LENGTH_BYTES, _LENGTH_BYTES + length)))
        fields = _checked_fields(name, newest_version, table.pop("__metadata__"))
        entries, end = {}, 0
        for key, found in sorted(table.items(), key=lambda item: item[1]["data_offsets"]):
            shape = tuple(found["shape"])
            if not (0 < len(shape) <= 8 and all(type(n) is int and 0 <= n < 2**40 for n in shape)):
                raise ValueError(f"{key:.50} has an impossible shape")
            entries[key] = Entry(_TYPES[found["dtype"]], shape)
            if found["data_offsets"] != [end, end := end + entries[key].size]:
                raise ValueError(f"{key:.50} is not where its header says")
    except _MALFORMED as error:
        raise BadDataError(f"Not a whole {name} file ({error!s:.200}).") from error
    return Layout(fields=fields, entries=entries, header_bytes=_LENGTH_BYTES + length)


def _checked_fields(name: str, newest_version: int, metadata: Any) -> dict[str, Any]:
    fields: dict[str, Any] = json.loads(metadata[_HEADER_KEY])
    found, version = fields["format"], int(fields["format_version"])
    if found != name:
        raise BadDataError(f"Expected the format {name!r}, but found {found!r:.100}.")
    if version > newest_version:
        raise BadDataError(
            f"This {name} has format version {version}, and this release reads up to "
            f"{newest_version}. Upgrade ThriftyWeb."
        )
    return fields
