"""What every format's reader gives: episodes as arrays by path, and what the format says of them.

A reader subclasses `ArraySource`, and decides nothing that its format leaves open. One mapping,
in `_arrays/mapping.py`, turns the arrays of every format into parts, actions and outcomes.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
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
    "bookkeeping",  # It is only kept for export, and is not worth a word, as an index is not.
]

MAX_FILE_BYTES = 64 * 2**30  # Also of an archive once it is unpacked, and of what is stored.
MAX_EPISODES = 200_000
MAX_STEPS = 20_000_000
MAX_EPISODE_STEPS = 100_000
MAX_PIECE_BYTES = 256 * 2**20  # Of anything that must be in memory at once.
BLOCK_BYTES = 16 * 2**20  # A larger array is read in pieces of about this size.

# Sirius's `action_modes`.
DEMONSTRATION, ROBOT, INTERVENTION = -1, 0, 1


class Extras(NamedTuple):
    """What our own exports add, for which the formats have no place."""

    arrays: Arrays
    fields: dict[str, Any]


class OwnTask(msgspec.Struct, frozen=True):
    """The task of one of our own exports."""

    name: str
    description: Description


@dataclass(frozen=True, kw_only=True)
class Wanted:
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
    success: bool | None = None  # If the file says so outright.
    is_rewarded: bool = False  # Counts as success, in a file where some episode is.
    extras: Extras | None = None


class Source(ABC):
    """One dataset, as release 0.1.0 read it. New readers subclass `ArraySource`.

    `shapes` has the shape of a step of each observation, by name.
    """

    shapes: dict[str, Shape]
    images: tuple[str, ...] = ()  # Those of `shapes` that are cameras.
    has_simulator_states = False
    origin: str | None = None  # The task that it names, by our name for it.
    usual_task: str | None = None  # Of a format that names none.
    robosuite_arguments: dict[str, Any] | None = None
    own_task: OwnTask | None = None
    rate_hz: float | None = None

    @abstractmethod
    def recordings(self, wanted: Wanted) -> Iterator[tuple[str, Recording]]:
        """In order, each with the name that the file has for it."""

    def actions_for(self, task: Task, actions: Floats) -> Floats:
        return actions

    def name_for(self, key: str) -> str:
        """The name in `shapes` of an observation, from the one that the file gives it."""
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
    """A camera whose pictures are not touched until `open` is called. Its packets are stored."""

    shape: Shape  # The number of pictures, and then the shape of one.
    open: Callable[[], Video]
    dtype: np.dtype[Any] = np.dtype(np.uint8)  # noqa: RUF009


@dataclass(frozen=True, kw_only=True)
class Stated:
    """What a format itself says of the array at one path. What it leaves out is guessed."""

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
    attributes: Mapping[str, Any] = field(default_factory=dict)  # All else that it says, as JSON.
    sentence: str = ""
    success: bool | None = None  # If the format says so outright, and not in an array.
    extras: Callable[[], Extras | None] = lambda: None  # Reads what our own exports add.
    model: Callable[[], str | None] = lambda: None  # Reads the simulator's description of it.
    # Paths that the reader worked out, or that an export writes again. They are not kept.
    derived: Collection[str] = ()
    # The file's arrays that are part of no one episode. An origin has them under "/" and the path.
    shared: Mapping[str, Array] = field(default_factory=dict)


class ArraySource(Source):
    """One dataset, as `entries`. A reader sets those attributes that its format states.

    `Source` has more of them: `rate_hz`, `own_task`, and `origin`, which is the task's name.
    An imported episode's `Origin` has this `format`, the entry's label and arrays, and as its
    attributes "file", which is `self.attributes`, and "episode", which is the entry's.
    """

    format: str  # Such as "hdf5" or "lerobot".
    stated: Mapping[str, Stated] = {}  # By path.
    robot_type = ""
    attributes: Mapping[str, Any] = {}  # All else that it says of the whole dataset, as JSON.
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
    """Says where an error arose. The libraries that read a damaged file raise nearly anything."""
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
    try:
        return msgspec.json.decode(text, type=OwnTask)
    except msgspec.DecodeError as error:
        raise BadDataError(f"its description of the task is wrong: {error}.") from error


def check_piece(what: str, size: int) -> None:
    if size > MAX_PIECE_BYTES:
        raise BadDataError(
            f"{what} takes {size >> 20:,} MB, over the limit of {MAX_PIECE_BYTES >> 20} MB."
        )


def bytes_of(array: Array | LazyVideo) -> int:
    return math.prod(array.shape) * array.dtype.itemsize


def whole(path: str, array: Array | LazyVideo) -> NDArray[Any]:
    """Read all of an array, or raise `BadDataError` if it is too large for that."""
    if isinstance(array, LazyVideo):
        raise BadDataError(f"{path} is a video, and not a table of numbers.")
    check_piece(path, math.prod(array.shape) * max(array.dtype.itemsize, 8))
    return np.asarray(array[slice(None) if array.shape else ()], array.dtype)


def blocks_of(array: Array, start: int = 0, stop: int | None = None) -> Iterator[NDArray[Any]]:
    """Yield an array's rows from `start` to `stop`, as many at a time as take little memory."""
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
    return (row for block in blocks_of(array, start, stop) for row in block)


def natural_order(name: object) -> list[tuple[int, str]]:
    """A sort key that puts demo_10 after demo_2."""
    parts = re.split(r"([0-9]+)", str(name))
    digits = [part.lstrip("0") for part in parts]
    return [(len(digits[at]), digits[at]) if at % 2 else (0, part) for at, part in enumerate(parts)]
