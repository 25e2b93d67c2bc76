"""Reads demonstrations in the pickle layout of the ThriftyDAgger authors, without running it."""

import io
import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from robots.datasets.choices import UnclearError
from robots.datasets.source import ArraySource, Entry, check_piece
from robots.tasks import DEFAULT_TASK
from robots.tasks.spec import Task
from thrifty.arrays import Floats
from thrifty.errors import BadDataError

# The file marks no episode ends, but a reset moves the ring further than any action can. [m]
RESET_JUMP = 0.15
# Their actions have seven columns; these two, rotation about x and y, are never used.
UNUSED_COLUMNS = [3, 4]


class PickleSource(ArraySource):
    """Reads the authors' pickle. Every episode is a success, as their recorder keeps no other."""

    format = "pickle"
    usual_task = DEFAULT_TASK

    def __init__(self, path: Path) -> None:
        self._path = path
        self._tables()

    def entries(self) -> Iterator[Entry]:
        observations, actions = self._tables()
        jumps = np.linalg.norm(np.diff(observations[:, :3], axis=0), axis=1)
        starts = np.flatnonzero(jumps > RESET_JUMP) + 1
        pairs = zip(np.split(observations, starts), np.split(actions, starts), strict=True)
        for number, (seen, done) in enumerate(pairs, start=1):
            yield Entry(label=f"episode {number}", arrays={"obs": seen, "act": done}, success=True)

    def actions_for(self, task: Task, actions: Floats) -> Floats:
        if actions.shape[1] != task.action_size + len(UNUSED_COLUMNS):
            return actions
        if actions[:, UNUSED_COLUMNS].any():
            raise BadDataError(f"its actions rotate about x or y, which {task.name} cannot.")
        return np.delete(actions, UNUSED_COLUMNS, axis=1)

    def _tables(self) -> tuple[Floats, Floats]:
        check_piece("it is no HDF5 file or zip archive, and as a pickle", self._path.stat().st_size)
        content = _unpickle(self._path.read_bytes())
        if not isinstance(content, dict) or not content.keys() & {"obs", "act"}:
            raise UnclearError("expected a dict of the arrays 'obs' and 'act'.")
        observations, actions = _table(content, "obs"), _table(content, "act")
        if len(observations) != len(actions):
            raise BadDataError(
                f"it has {len(observations)} observations but {len(actions)} actions."
            )
        return observations, actions


class _Dtype:
    """A safe replacement for `numpy.dtype`, whose own unpickling trusts the file."""

    def __init__(self, code: str, *_: object) -> None:
        if code not in ("f2", "f4", "f8", "i1", "i2", "i4", "i8"):
            raise BadDataError(f"it holds an array of type {code!r}, not of numbers.")
        self.code = code

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.code = (">" if state[1] == ">" else "<") + self.code


class _Array:
    """A safe replacement for `numpy.ndarray`, which builds an array from plain bytes."""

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
        raise BadDataError(
            f"it is not an HDF5 file, zip archive or pickle, or it is cut short ({cause:.100})."
        ) from error


def _table(content: dict[Any, Any], key: str) -> Floats:
    entry = content.get(key)
    try:
        if isinstance(entry, list | tuple):
            entry = [row.values if isinstance(row, _Array) else row for row in entry]
            _check_rows(key, entry)
        table = np.array(entry.values if isinstance(entry, _Array) else entry, dtype=np.float64)
    except (AttributeError, TypeError, ValueError) as error:
        raise BadDataError(f"{key!r} is not a table of numbers.") from error
    if table.ndim != 2 or not table.size:
        raise BadDataError(f"expected {key!r} to be a table with a row for each step.")
    return table


def _check_rows(key: str, rows: list[Any]) -> None:
    """Limit a list of rows, since a tiny pickle can repeat one list many times over."""
    check_piece(repr(key), 8 * sum(map(len, rows)))
    if any(
        isinstance(row, list | tuple) and not set(map(type, row)) <= {int, float} for row in rows
    ):
        raise BadDataError(f"{key!r} is not a table of numbers.")
