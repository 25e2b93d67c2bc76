"""What every format's reader gives, before it is fitted to a task."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import msgspec

from robots.tasks.description import Description, plain_name
from robots.tasks.spec import Task
from thrifty.archive import Arrays
from thrifty.arrays import Floats, Image, Ints
from thrifty.errors import BadDataError, ThriftyError

Shape: TypeAlias = tuple[int, ...]

MAX_FILE_BYTES = 64 * 2**30  # Also of an archive once it is unpacked, and of what is stored.
MAX_EPISODES = 200_000
MAX_STEPS = 20_000_000
MAX_EPISODE_STEPS = 100_000
MAX_PIECE_BYTES = 256 * 2**20  # Of anything that must be in memory at once.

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
    """One dataset. `shapes` has the shape of a step of each observation, by name."""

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


@contextmanager
def blaming(label: str) -> Iterator[None]:
    """Says where an error arose. The libraries that read a damaged file raise nearly anything."""
    where = f"{label}: " if label else ""
    try:
        yield
    except BadDataError as error:
        raise BadDataError(f"{where}{error}") from error
    except ThriftyError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200].rstrip(".")
        raise BadDataError(f"{where}it is damaged or cut short ({cause}).") from error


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


def natural_order(name: object) -> list[tuple[int, str]]:
    """A sort key that puts demo_10 after demo_2."""
    parts = re.split(r"([0-9]+)", str(name))
    digits = [part.lstrip("0") for part in parts]
    return [(len(digits[at]), digits[at]) if at % 2 else (0, part) for at, part in enumerate(parts)]
