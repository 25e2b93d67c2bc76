"""Reads demonstrations in the pickle layout of the ThriftyDAgger authors, without running it."""

import io
import pickle
from pathlib import Path
from typing import Any

import numpy as np

from robots.tasks.spec import Task
from thrifty.arrays import Floats
from thrifty.episode import Episode
from thrifty.errors import BadDataError

MAX_FILE_BYTES = 256 * 2**20
# The file marks no episode ends, but a reset moves the ring further than any action can. [m]
RESET_JUMP = 0.15
# Their actions have seven columns; these two, rotation about x and y, are never used.
UNUSED_COLUMNS = [3, 4]

_SIGNATURES = {
    b"\x89HDF": "an HDF5 file",
    b"PK\x03\x04": "a zip archive",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"version https://git-lfs": "a Git LFS pointer; fetch the real file with `git lfs pull`",
}


def read_demonstrations(path: Path, task: Task) -> list[Episode]:
    """Return every episode in the file, or raise `BadDataError` with the cause."""
    try:
        observations, actions = _tables(_unpickle(_read(path)), task)
        jumps = np.linalg.norm(np.diff(observations[:, :3], axis=0), axis=1)
        starts = np.flatnonzero(jumps > RESET_JUMP) + 1
        pairs = zip(np.split(observations, starts), np.split(actions, starts), strict=True)
        return [_episode(number, *pair) for number, pair in enumerate(pairs, start=1)]
    except BadDataError as error:
        raise BadDataError(f"Cannot import {path}: {error}") from error


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise BadDataError(f"it is over the limit of {MAX_FILE_BYTES >> 20} MB.")
        data = path.read_bytes()
    except OSError as error:
        raise BadDataError(f"{error.strerror}.") from error
    if not data:
        raise BadDataError("it is empty.")
    for signature, what in _SIGNATURES.items():
        if data.startswith(signature):
            raise BadDataError(f"expected a ThriftyDAgger pickle, but it is {what}.")
    return data


class _Dtype:
    """Stands in for `numpy.dtype`, whose own unpickling trusts the file."""

    def __init__(self, code: str, *_: object) -> None:
        if code not in ("f2", "f4", "f8", "i1", "i2", "i4", "i8"):
            raise BadDataError(f"it holds an array of type {code!r}, not of numbers.")
        self.code = code

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.code = (">" if state[1] == ">" else "<") + self.code


class _Array:
    """Stands in for `numpy.ndarray`, and builds one from plain bytes."""

    values: Floats

    def __init__(self, *_: object) -> None:
        pass

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        shape, dtype, is_fortran, data = state[-4:]
        self.values = _from_buffer(data, dtype, shape, "F" if is_fortran else "C").values


def _from_buffer(data: bytes | str, dtype: _Dtype, shape: tuple[int, ...], order: Any) -> _Array:
    array = _Array()
    raw = _latin1_bytes(data) if isinstance(data, str) else data
    array.values = np.frombuffer(raw, dtype.code).reshape(shape, order=order).astype(np.float64)
    return array


def _latin1_bytes(text: str, *_: object) -> bytes:
    return text.encode("latin1")


class _ArraysOnlyUnpickler(pickle.Unpickler):
    _STAND_INS = {
        ("numpy", "dtype"): _Dtype,
        ("numpy", "ndarray"): _Array,
        ("numpy.core.multiarray", "_reconstruct"): _Array,
        ("numpy.core.numeric", "_frombuffer"): _from_buffer,
        ("_codecs", "encode"): _latin1_bytes,  # How protocol 2 spells bytes.
    }

    def find_class(self, module: str, name: str) -> Any:
        numpy_1_module = module.replace("numpy._core", "numpy.core")
        if stand_in := self._STAND_INS.get((numpy_1_module, name)):
            # A new function each time, as a pickle can set attributes on what it is handed.
            return lambda *arguments: stand_in(*arguments)  # type: ignore[operator]
        raise BadDataError(f"it refers to {f'{module}.{name}'!r}; only numpy arrays are allowed.")


def _unpickle(data: bytes) -> object:
    try:
        return _ArraysOnlyUnpickler(io.BytesIO(data), encoding="latin1").load()
    except BadDataError:
        raise
    except Exception as error:  # A damaged pickle can raise nearly anything.
        cause = " ".join(str(error).split())
        raise BadDataError(f"it is not a pickle, or it is cut short ({cause}).") from error


def _tables(content: object, task: Task) -> tuple[Floats, Floats]:
    if not isinstance(content, dict):
        raise BadDataError("expected a dict of the arrays 'obs' and 'act'.")
    observations, actions = _table(content, "obs"), _table(content, "act")
    if len(observations) != len(actions):
        raise BadDataError(f"it has {len(observations)} observations but {len(actions)} actions.")
    if actions.shape[1] == task.action_size + len(UNUSED_COLUMNS):
        if actions[:, UNUSED_COLUMNS].any():
            raise BadDataError(f"its actions rotate about x or y, which {task.name} cannot.")
        actions = np.delete(actions, UNUSED_COLUMNS, axis=1)
    if (observations.shape[1], actions.shape[1]) != (task.observation_size, task.action_size):
        raise BadDataError(
            f"it has {observations.shape[1]} observation and {actions.shape[1]} action columns, "
            f"but {task.name} has {task.observation_size} and {task.action_size}."
        )
    return observations, actions


def _table(content: dict[Any, Any], key: str) -> Floats:
    entry = content.get(key)
    try:
        if isinstance(entry, list):
            entry = [row.values if isinstance(row, _Array) else row for row in entry]
        table = np.array(entry.values if isinstance(entry, _Array) else entry, dtype=np.float64)
    except (AttributeError, TypeError, ValueError) as error:
        raise BadDataError(f"{key!r} is not a table of numbers.") from error
    if table.ndim != 2 or not table.size:
        raise BadDataError(f"expected {key!r} to be a table with a row for each step.")
    return table


def _episode(number: int, observations: Floats, actions: Floats) -> Episode:
    try:
        return Episode.from_demonstration(observations, actions)
    except BadDataError as error:
        raise BadDataError(f"episode {number} is damaged. {error}") from error
