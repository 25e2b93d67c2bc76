"""Reads a Gymnasium environment's spaces as named parts and the columns of an action."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, cast, get_args

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from robots.pictures import resized
from robots.tasks.description import MAX_OBSERVATION_SIZE
from robots.tasks.guessing import MIN_IMAGE_PX as MIN_IMAGE_PX
from robots.tasks.guessing import NO_BOUND as NO_BOUND
from robots.tasks.guessing import StatedParts, as_part, colour_range, guess_part
from robots.tasks.spec import PLAIN_NAME as PLAIN_NAME
from robots.tasks.spec import ActionRange, Column, plain_of_parts
from thrifty.arrays import Floats, Observations
from thrifty.errors import BadDataError, ThriftyError
from thrifty.parts import Part, PartKind, Readings, check_parts, plain_name

logger = logging.getLogger(__name__)

_Path: TypeAlias = tuple[str | int, ...]
_NUMERIC = (spaces.Box, spaces.Discrete, spaces.MultiBinary, spaces.MultiDiscrete)
_BARE_NAMES = {"numbers": PLAIN_NAME, "colour": "image", "depth": "depth"}


class SpaceError(ThriftyError):
    """An environment's spaces are not supported, or its observation does not fit them."""


@dataclass
class _Source:
    """Where one part lies in the environment's observation."""

    path: _Path
    space: spaces.Space[Any]
    part: Part
    value_range: tuple[float, float] | None = None  # Of colour, once it is known.

    def value(self, observation: Any) -> Any:
        value = _at(observation, self.path)
        return value if isinstance(self.space, spaces.Box) else spaces.flatten(self.space, value)

    def read(self, observation: Any) -> NDArray[Any]:
        value = self.value(observation)
        try:
            reading = as_part(self.part, value, self.value_range)
        except BadDataError as error:
            raise SpaceError(str(error)) from error
        if self.part.kind == "colour" and not self.value_range:
            self.value_range = self._range_of(np.asarray(value))
            return as_part(self.part, value, self.value_range)
        return reading

    def _range_of(self, picture: NDArray[Any]) -> tuple[float, float] | None:
        """Return the values of black and white, from the space's bounds and a first picture."""
        box = cast(spaces.Box, self.space)
        bounds = [box.low.min(), box.high.max()] if box.low.dtype.kind == picture.dtype.kind else []
        known = [bound for bound in map(float, bounds) if abs(bound) < NO_BOUND]
        return colour_range(picture.dtype, [picture.min(), picture.max(), *known])


class ObservationReader:
    """Splits observations into named `parts`. `CustomTask` explains the argument `parts`."""

    def __init__(self, space: spaces.Space[Any], parts: StatedParts = ()) -> None:
        leaves = dict(_leaves(space, ()))
        self._texts = [path for path, leaf in leaves.items() if isinstance(leaf, spaces.Text)]
        stated = dict(parts) if isinstance(parts, Mapping) else {part.name: part for part in parts}
        stated = {plain_name(name): statement for name, statement in stated.items()}
        try:
            self._sources = _sources(
                {p: s for p, s in leaves.items() if p not in self._texts}, stated
            )
            self.parts = tuple(source.part for source in self._sources)
            check_parts(self.parts)
        except ValueError as error:
            raise SpaceError(f"{error}.") from error
        self._rows = [source for source in self._sources if not source.part.is_picture]
        boxes = [row.space for row in self._rows if isinstance(row.space, spaces.Box)]
        self.bounds = {pair for box in boxes for pair in zip(*_bounds(box), strict=True)}
        plain = plain_of_parts(self.parts)
        self.shape: tuple[int, ...] = plain["observation_shape"]
        self.columns: tuple[Column, ...] = plain["columns"]
        self.image_name: str = plain["image_name"]
        self.sees_images = any(part.kind == "colour" for part in self.parts)

    def __call__(self, observation: Any) -> tuple[Observations, Floats | None]:
        """Return the plain observation, and the numbers that came with it if it is a picture."""
        return self.plain(observation, self.readings(observation))

    def readings(self, observation: Any) -> Readings:
        """Return a copy of each part, since a camera may write its next picture over this one."""
        return {source.part.name: source.read(observation) for source in self._sources}

    def plain(self, observation: Any, readings: Readings) -> tuple[Observations, Floats | None]:
        """Return the plain observation and its numbers, given readings that are already taken."""
        row = self.numbers(observation)
        if self.sees_images:
            picture = resized(readings[self.image_name], self.shape[1], self.shape[0])
            return picture, row if self._rows else None
        return row, None

    def numbers(self, observation: Any) -> Floats:
        """Return the numbers side by side, at the precision that the environment gave them."""
        values = (np.ravel(source.value(observation)) for source in self._rows)
        return np.concatenate([np.zeros(0), *values], dtype=np.float64)

    def sentence(self, observation: Any) -> Any:
        """Return the value of the first Text space, or None if there is none."""
        return _at(observation, self._texts[0]) if self._texts else None


class ActionLayout:
    """Converts between an action of a Box, or of a Dict of Boxes, and one flat row."""

    def __init__(self, space: spaces.Space[Any]) -> None:
        self._space = space
        self._boxes = cast(dict[_Path, spaces.Box], dict(_leaves(space, ())))
        if not self._boxes or not all(isinstance(box, spaces.Box) for box in self._boxes.values()):
            raise SpaceError(f"Its action space must be a Box, not {space}.")
        low, high = (
            sum(side, ()) for side in zip(*map(_bounds, self._boxes.values()), strict=True)
        )
        for column, (least, most) in enumerate(zip(low, high, strict=True), start=1):
            if max(abs(least), abs(most)) >= NO_BOUND:
                raise SpaceError(
                    f"Column {column} of its action runs from {least:g} to {most:g}. Give the"
                    " action Box the bounds that the robot really has: keys and the policy are"
                    " scaled to them."
                )
        self.range = ActionRange(low, high)
        self._is_whole = [b.low.dtype.kind != "f" for b in self._boxes.values() for _ in b.low.flat]
        self.dtype: str = np.result_type(*(box.low for box in self._boxes.values())).name
        self.names = tuple(
            _name(path if box.low.size == 1 else (*path, index))
            for path, box in self._boxes.items()
            for index in range(box.low.size if path else 0)
        )

    def row(self, action: Any) -> Any:
        """Return the columns of an action, which may have the environment's form or be a row."""
        if not isinstance(action, Mapping):
            return np.ravel(action)
        return np.concatenate([np.ravel(_at(action, path)) for path in self._boxes])

    def action(self, row: Floats) -> Any:
        """Return the action as the environment takes it."""
        return spaces.unflatten(self._space, np.where(self._is_whole, np.round(row), row))


def is_image_shape(shape: tuple[int, ...]) -> bool:
    """Return whether an array of bytes with this shape would be taken for a picture."""
    sides = sorted(shape)
    is_flat = len(sides) == 2 or (len(sides) == 3 and sides[0] in (1, 3, 4))
    return is_flat and sides[-2] >= MIN_IMAGE_PX


def action_range(space: spaces.Space[Any]) -> ActionRange:
    """Return the action's bounds. Raises `SpaceError` unless the space is made of bounded Boxes."""
    return ActionLayout(space).range


def _sources(leaves: Mapping[_Path, spaces.Space[Any]], stated: dict[str, Any]) -> list[_Source]:
    sources, known = [], []
    for path, leaf in leaves.items():
        if not isinstance(leaf, _NUMERIC):
            raise SpaceError(f"Its observations must be numbers, images or text, not {leaf}.")
        box = leaf if isinstance(leaf, spaces.Box) else cast(spaces.Box, spaces.flatten_space(leaf))
        bounds = box.low.min(), box.high.max()
        guess = guess_part(_name(path), box.shape or (1,), box.low.dtype, bounds)
        # A space that is one array has no key, so whatever the lab calls it is its name.
        known.append(name := _name(path) or next(iter(stated), _BARE_NAMES[guess.kind]))
        if name not in stated and _is_too_many_numbers(guess):
            logger.warning(
                "%s is not recorded: it is not a picture, and has too many numbers.", guess
            )
        elif (statement := stated.get(name, guess.kind)) is not None:
            sources.append(_Source(path, leaf, _as_stated(name, box, statement)))
    if unknown := [name for name in stated if name not in known]:
        raise SpaceError(f"It has no part {unknown[0]!r}. Its parts are {', '.join(known)}.")
    if not sources:
        raise SpaceError("Its observation has no numbers and no pictures that can be recorded.")
    return sources


def _is_too_many_numbers(part: Part) -> bool:
    """Return whether to leave out an array such as a point cloud, which 0.1.0 also accepted."""
    return not part.is_picture and is_image_shape(part.shape) and part.size > MAX_OBSERVATION_SIZE


def _as_stated(name: str, box: spaces.Box, statement: Part | str | Sequence[str]) -> Part:
    if isinstance(statement, Part):
        kind, names = str(statement.kind), statement.names
    else:
        kind, names = (statement, ()) if isinstance(statement, str) else ("numbers", (*statement,))
    if kind not in get_args(PartKind):
        raise SpaceError(f"{name} can be {', '.join(get_args(PartKind))}, but not {kind!r}.")
    part = guess_part(name, box.shape or (1,), box.low.dtype, kind=cast(PartKind, kind))
    if isinstance(statement, Part) and statement.size != part.size:
        raise SpaceError(f"`parts` describes {statement}, but its space holds {part}.")
    return replace(part, names=tuple(names))


def _bounds(box: spaces.Box) -> tuple[tuple[float, ...], tuple[float, ...]]:
    low, high = (np.ravel(bound).astype(np.float64) for bound in (box.low, box.high))
    return tuple(low.tolist()), tuple(high.tolist())


def _leaves(space: spaces.Space[Any], path: _Path) -> Iterator[tuple[_Path, spaces.Space[Any]]]:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        inner = space.items() if isinstance(space, spaces.Dict) else enumerate(space)
        for key, part in inner:
            yield from _leaves(part, (*path, key))
    else:
        yield path, space


def _at(value: Any, path: _Path) -> Any:
    try:
        for key in path:
            value = value[key]
    except (LookupError, TypeError) as error:
        raise SpaceError(f"It gave no {_name(path)}, which its space has.") from error
    return value


def _name(path: _Path) -> str:
    return plain_name(".".join(map(str, path))) if path else ""
