"""Describes the named parts of an observation: numbers, colour cameras and depth."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from thrifty.arrays import Floats

PartKind: TypeAlias = Literal["numbers", "colour", "depth"]
# Readings are one observation, as an array for each part, by the part's name.
Readings: TypeAlias = Mapping[str, NDArray[Any]]

MAX_PICTURES = 16  # An observation may have this many colour and depth parts.
MAX_PICTURE_PX = 4096  # This limits both the height and the width.
MAX_NAME_CHARACTERS = 100
DTYPES = (
    "bool",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    *(f"float{bits}" for bits in (16, 32, 64)),
)


@dataclass(frozen=True, kw_only=True)
class Part:
    """Describes one named part of an observation. Fields that contradict raise `ValueError`.

    Colour is RGB in bytes, of shape (height, width, 3). Depth has the shape (height, width), and
    keeps its sensor's dtype and unit. Numbers may have any shape.
    """

    name: str
    kind: PartKind = "numbers"
    shape: tuple[int, ...]
    dtype: str = "float64"  # This is numpy's name for the type.
    names: tuple[str, ...] = ()  # These name the numbers in row-major order, if they are known.

    def __post_init__(self) -> None:
        if problem := self._problem():
            raise ValueError(f"The part {self.name!r:.110} {problem}")

    def _problem(self) -> str | None:
        if self.name != plain_name(self.name):
            return f"needs a name of up to {MAX_NAME_CHARACTERS} letters, digits and . _ -"
        if self.dtype not in DTYPES:
            return f"has the dtype {self.dtype!r:.40}, but may have {', '.join(DTYPES)}"
        if len(self.shape) > 8 or min(self.shape, default=1) < 1:
            return f"cannot have the shape {self.shape!s:.100}"
        if self.kind == "colour" and (self.shape[2:], self.dtype) != ((3,), "uint8"):
            return "is a colour camera, so it must be uint8 of shape (height, width, 3)"
        if self.kind == "depth" and len(self.shape) != 2:
            return "is depth, so it must have the shape (height, width)"
        if self.is_picture and max(self.shape) > MAX_PICTURE_PX:
            return f"is over the limit of {MAX_PICTURE_PX} pixels each way"
        if self.names and (self.is_picture or len(self.names) != self.size):
            return f"has {len(self.names)} names for the shape {self.shape}"
        return column_names_problem(self.names)

    def __str__(self) -> str:
        return f"{self.name} ({self.kind}, {' × '.join(map(str, self.shape or (1,)))})"

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_picture(self) -> bool:
        return self.kind != "numbers"


def plain_name(text: str) -> str:
    """Return a part's name in a form that can stand in any dataset and path."""
    return re.sub(r"[^\w.-]|^\.", "_", text.replace("/", "."))[:MAX_NAME_CHARACTERS] or "_"


def column_names_problem(names: Sequence[str]) -> str | None:
    """Return the rest of a sentence on why columns cannot have these names, or None."""
    if len(set(names)) < len(names):
        return "gives two columns the same name"
    if not all(0 < len(name) <= MAX_NAME_CHARACTERS and name.isprintable() for name in names):
        return f"needs column names of 1 to {MAX_NAME_CHARACTERS} printable characters"
    return None


def check_parts(parts: Sequence[Part]) -> None:
    """Raise `ValueError` unless the parts can make up one observation."""
    names: set[str] = set()
    for part in parts:
        if part.name in names:
            raise ValueError(f"Two parts of the observation are named {part.name!r}")
        names.add(part.name)
    if len(picture_parts(parts)) > MAX_PICTURES:
        raise ValueError(f"An observation may have up to {MAX_PICTURES} cameras, depth included")


def number_parts(parts: Sequence[Part]) -> tuple[Part, ...]:
    """Return the parts that are not pictures."""
    return tuple(part for part in parts if not part.is_picture)


def picture_parts(parts: Sequence[Part]) -> tuple[Part, ...]:
    """Return the colour and depth parts."""
    return tuple(part for part in parts if part.is_picture)


def row_size(parts: Sequence[Part]) -> int:
    """Return the length of the row that holds the numbers of all these parts."""
    return sum(part.size for part in number_parts(parts))


def split_rows(parts: Sequence[Part], rows: Floats) -> dict[str, NDArray[Any]]:
    """Cut rows (..., O) into the parts that are numbers, each in its own shape and dtype."""
    named, start = {}, 0
    for part in number_parts(parts):
        values = rows[..., start : (start := start + part.size)]
        named[part.name] = values.reshape((*rows.shape[:-1], *part.shape)).astype(part.dtype)
    return named


def join_row(parts: Sequence[Part], readings: Readings) -> Floats:
    """Put the numbers of one observation side by side, in the order of the parts."""
    values = [np.ravel(readings[part.name]) for part in number_parts(parts)]
    return np.concatenate([np.zeros(0), *values], dtype=np.float64)
