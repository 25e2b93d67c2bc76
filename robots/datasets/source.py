"""The interface of a dataset reader, which gives each episode as arrays by their paths.

A reader subclasses `ArraySource`, and guesses nothing that its format leaves open. One mapping, in
`_arrays/mapping.py`, turns the arrays of every format into parts, actions and outcomes.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PureWindowsPath
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from robots.datasets.choices import UnclearError
from robots.tasks.description import Description, plain_name
from robots.tasks.spec import Task
from thrifty.archive import Arrays
from thrifty.arrays import Floats, Image, Ints
from thrifty.errors import BadDataError, ThriftyError
from thrifty.parts import PartKind
from thrifty.video import Video

Shape: TypeAlias = tuple[int, ...]
# What an array is for. Every array is also kept as it is, whatever its role.
Role: TypeAlias = Literal[
    "observation",
    "action",  # Several such arrays are joined, in the order in which they are stated.
    "time",  # Of each step.
    "success",  # True at some step of an episode that succeeded.
    "reward",
    "intervention",  # True where a person acted, and false where the robot did.
    "modes",  # Who acted, as in Sirius's `action_modes`.
    "kept",  # It is only kept for export, and the import's report says so.
    "bookkeeping",  # Like "kept", but left out of the report, as an index is.
]

MAX_FILE_BYTES = 64 * 2**30  # This also limits an unpacked archive, and what one import stores.
MAX_EPISODES = 200_000
MAX_STEPS = 20_000_000
MAX_EPISODE_STEPS = 100_000
MAX_PIECE_BYTES = 256 * 2**20  # The limit on anything that must be in memory all at once.
BLOCK_BYTES = 16 * 2**20  # A larger array is read in pieces of about this size.

# Sirius's `action_modes`.
DEMONSTRATION, ROBOT, INTERVENTION = -1, 0, 1


class Extras(NamedTuple):
    """The arrays and fields that our exports add, because no format has a place for them."""

    arrays: Arrays
    fields: dict[str, Any]


class OwnTask(msgspec.Struct, frozen=True):
    """The task that one of our own exports was made from."""

    name: str
    description: Description


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """What to ask `Source.recordings` for: observations by name, one camera, and more."""

    columns: tuple[str, ...] = ()
    image: str | None = None
    simulator: bool = False  # Its states and model.
    extras: bool = False


@dataclass(frozen=True, kw_only=True)
class Recording:
    """One episode of T ≥ 0 steps. Observations may have a row more, from after the last step."""

    actions: Floats  # (T, A), in the environment's units.
    columns: list[Floats] = field(default_factory=list)  # Each (T, its size).
    images: Image | None = None  # (T, 64, 64, 3)
    simulator_states: Floats | None = None
    model: str | None = None
    modes: Ints | None = None  # (T,)
    success: bool | None = None  # If the file states it explicitly.
    is_rewarded: bool = False  # Counts as success, in a file where some episode is.
    extras: Extras | None = None


class Source(ABC):
    """The reader interface of release 0.1.0. New readers subclass `ArraySource`.

    `shapes` maps each observation's name to the shape of one step of it.
    """

    shapes: dict[str, Shape]
    images: tuple[str, ...] = ()  # Those of `shapes` that are cameras.
    has_simulator_states = False
    origin: str | None = None  # The name of the task that the file says it is of.
    usual_task: str | None = None  # The task to assume for a format that names none.
    robosuite_arguments: dict[str, Any] | None = None
    own_task: OwnTask | None = None
    rate_hz: float | None = None

    @abstractmethod
    def recordings(self, wanted: Wanted) -> Iterator[tuple[str, Recording]]:
        """Yield the episodes in order, each with the name that the file gives it."""

    def actions_for(self, task: Task, actions: Floats) -> Floats:
        return actions

    def name_for(self, key: str) -> str:
        """Convert the file's name for an observation to its name in `shapes`."""
        return plain_name(key.removeprefix("obs/"))

    def close(self) -> None:  # noqa: B027  Not every source keeps a file open.
        pass


class Array(Protocol):
    """An array of numpy, h5py or zarr, or anything else that reads its rows when it is sliced."""

    @property
    def shape(self) -> Shape: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, rows: Any, /) -> Any: ...


@dataclass(frozen=True, kw_only=True)
class LazyVideo:
    """A camera's video, which is not read until `open` is called."""

    shape: Shape  # The number of pictures, and then the shape of one.
    open: Callable[[], Video]
    dtype: np.dtype[Any] = np.dtype(np.uint8)  # noqa: RUF009


@dataclass(frozen=True, kw_only=True)
class Stated:
    """What a format states about the array at one path. Anything that it leaves out is guessed."""

    role: Role | None = None
    name: str = ""  # Of the part that an observation becomes.
    kind: PartKind | None = None
    names: tuple[str, ...] = ()  # Of the columns of an observation or an action.
    is_bgr: bool = False  # Its JPEG files have red and blue swapped.


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One episode as its file holds it. One with no arrays is reported as empty.

    An array that has a row for each step has the steps on its first axis. It is read before the
    next entry is asked for, so a source may close its file then.
    """

    label: str  # The file's own name for it, such as "demo_3".
    arrays: Mapping[str, Array | LazyVideo] = field(default_factory=dict)  # By path.
    # Everything else that the file says about the episode, as JSON.
    attributes: Mapping[str, Any] = field(default_factory=dict)
    sentence: str = ""
    success: bool | None = None  # If the format states it outside any array.
    extras: Callable[[], Extras | None] = lambda: None  # Reads what our own exports add.
    model: Callable[[], str | None] = lambda: None  # Reads the simulator's description of it.
    # Paths that the reader worked out, or that an export writes again. They are not kept.
    derived: Collection[str] = ()
    # The file's arrays that are part of no one episode. An origin has them under "/" and the path.
    shared: Mapping[str, Array] = field(default_factory=dict)


class ArraySource(Source):
    """The base class of readers. A subclass yields `entries`, and sets what its format states.

    It may also set `rate_hz`, `own_task` and `origin` (the task's name), which `Source` declares.
    An imported episode's `Origin` keeps `format`, the entry's label and arrays, and two attributes:
    "file", which is `self.attributes`, and "episode", which is the entry's.
    """

    format: str  # Such as "hdf5" or "lerobot".
    stated: Mapping[str, Stated] = {}  # By path.
    robot_type = ""
    # Everything else that the file says about the whole dataset, as JSON.
    attributes: Mapping[str, Any] = {}
    # Whole sentences for the user, such as on missing videos. They are read after a whole pass.
    warnings: Sequence[str] = ()

    @abstractmethod
    def entries(self) -> Iterator[Entry]:
        """Yield the episodes in order. This is called several times, so it should read little."""

    def recordings(self, wanted: Wanted) -> Iterator[tuple[str, Recording]]:
        yield from self._as_released.recordings(wanted)

    @cached_property
    def shapes(self) -> dict[str, Shape]:  # type: ignore[override]
        return dict(self._as_released.shapes)

    @cached_property
    def images(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self._as_released.images)

    @cached_property
    def _as_released(self) -> Any:
        from robots.datasets._released import Recordings  # It is built on this module.

        return Recordings(self)


@contextmanager
def blaming(label: str) -> Iterator[None]:
    """Prefix errors with `label`, and turn a library's errors into `BadDataError`.

    The libraries that read a damaged file can raise nearly anything.
    """
    where = f"{label}: " if label else ""
    try:
        yield
    except BadDataError as error:
        raise prefixed(where, error) from error
    except ThriftyError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200].rstrip(".")
        raise BadDataError(f"{where}it is damaged or cut short ({cause}).") from error


def prefixed(words: str, error: BadDataError) -> BadDataError:
    """Return the error with these words before its message."""
    text = f"{words}{error}"
    return (
        UnclearError(text, error.arrays) if isinstance(error, UnclearError) else BadDataError(text)
    )


def read_own_task(text: str | bytes) -> OwnTask:
    """Parse the task that one of our exports states, or raise `BadDataError`."""
    try:
        return msgspec.json.decode(text, type=OwnTask)
    except msgspec.DecodeError as error:
        raise BadDataError(f"its description of the task is wrong: {error}.") from error


def _is_inside(name: str) -> bool:
    """Return whether a path that a dataset gives stays within the dataset's folder."""
    path = PureWindowsPath(name)  # It takes both kinds of slash.
    return not path.anchor and ".." not in path.parts


def check_piece(what: str, size: int) -> None:
    """Raise `BadDataError` if `size` bytes are too many to hold in memory at once."""
    if size > MAX_PIECE_BYTES:
        raise BadDataError(
            f"{what} takes {size >> 20:,} MB, over the limit of {MAX_PIECE_BYTES >> 20} MB."
        )


def bytes_of(array: Array | LazyVideo) -> int:
    """Return the memory that an array takes once it is read and decoded."""
    return math.prod(array.shape) * array.dtype.itemsize


def whole(path: str, array: Array | LazyVideo) -> NDArray[Any]:
    """Read all of an array, or raise `BadDataError` if it is too large for that."""
    if isinstance(array, LazyVideo):
        raise BadDataError(f"{path} is a video, and not a table of numbers.")
    check_piece(path, math.prod(array.shape) * max(array.dtype.itemsize, 8))
    return np.asarray(array[slice(None) if array.shape else ()], array.dtype)


def blocks_of(array: Array, start: int = 0, stop: int | None = None) -> Iterator[NDArray[Any]]:
    """Yield an array's rows from `start` to `stop`, in blocks of about `BLOCK_BYTES`."""
    if not array.shape:
        block = np.empty(1, array.dtype)
        block[0] = array[()]
        yield block
        return
    check_piece(
        "one row of an array", row_bytes := math.prod(array.shape[1:]) * array.dtype.itemsize
    )
    # An element of varying length may be a whole picture.
    rows = max(1, BLOCK_BYTES // max(1, row_bytes * (2**16 if array.dtype.hasobject else 1)))
    stop = array.shape[0] if stop is None else stop
    for at in range(start, stop, rows):
        yield np.asarray(array[at : min(at + rows, stop)])


def rows_of(array: Array, start: int = 0, stop: int | None = None) -> Iterator[Any]:
    """Yield an array's rows one at a time, and read them in blocks."""
    return (row for block in blocks_of(array, start, stop) for row in block)


def natural_order(name: object) -> list[tuple[int, str]]:
    """Return a sort key that puts demo_10 after demo_2."""
    parts = re.split(r"([0-9]+)", str(name))
    digits = [part.lstrip("0") for part in parts]
    return [(len(digits[at]), digits[at]) if at % 2 else (0, part) for at, part in enumerate(parts)]
