"""Reads a Gymnasium environment's spaces as the rows, images and actions that a policy uses."""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces

from robots.pictures import as_policy_image
from robots.tasks.description import plain_name
from robots.tasks.spec import PLAIN_NAME as PLAIN_NAME
from robots.tasks.spec import ActionRange, Column
from thrifty.arrays import Floats, Observations
from thrifty.errors import ThriftyError
from thrifty.vision import IMAGE_SHAPE

_Path: TypeAlias = tuple[str | int, ...]

MIN_IMAGE_PX = 16
NO_BOUND = 1e9  # Some environments write the largest float for a bound that they do not have.


class SpaceError(ThriftyError):
    pass


class ObservationReader:
    """If the space holds an image, the policy sees the first, and its numbers are only stored."""

    def __init__(self, space: spaces.Space[Any]) -> None:
        leaves = dict(_leaves(space, ()))
        images = [path for path, leaf in leaves.items() if is_image_shape(leaf.shape or ())]
        self._image = images[0] if images else None
        self._rows = {path: leaf for path, leaf in leaves.items() if path not in images}
        self.columns = tuple(
            Column(_name(path) or PLAIN_NAME, spaces.flatdim(leaf))
            for path, leaf in self._rows.items()
        )
        boxes = [leaf for leaf in self._rows.values() if isinstance(leaf, spaces.Box)]
        self.bounds = {pair for box in boxes for pair in zip(*_bounds(box), strict=True)}
        self.image_name = _name(self._image or ()) or "image"
        self.shape = IMAGE_SHAPE if images else (sum(column.size for column in self.columns),)

    def __call__(self, observation: Any) -> tuple[Observations, Floats | None]:
        """Return what the policy sees, and the numbers that came with an image."""
        parts = [_numbers(leaf, _at(observation, path)) for path, leaf in self._rows.items()]
        row = np.concatenate(parts) if parts else None
        if self._image is not None:
            return as_policy_image(_at(observation, self._image)), row
        assert row is not None
        return row, None


def is_image_shape(shape: tuple[int, ...]) -> bool:
    """Grey, or with up to four channels first or last."""
    sides = sorted(shape)
    is_flat = len(sides) == 2 or (len(sides) == 3 and sides[0] in (1, 3, 4))
    return is_flat and sides[-2] >= MIN_IMAGE_PX


def action_range(space: spaces.Space[Any]) -> ActionRange:
    """Raises `SpaceError` unless the space is a Box, with bounds for every column."""
    if not isinstance(space, spaces.Box):
        raise SpaceError(f"Its action space must be a Box, not {space}.")
    for column, (low, high) in enumerate(zip(*_bounds(space), strict=True), start=1):
        if max(abs(low), abs(high)) >= NO_BOUND:
            raise SpaceError(
                f"Column {column} of its action runs from {low:g} to {high:g}. Give the action Box"
                " the bounds that the robot really has: keys and the policy are scaled to them."
            )
    return ActionRange(*_bounds(space))


def _bounds(box: spaces.Box) -> tuple[tuple[float, ...], tuple[float, ...]]:
    low, high = (np.ravel(bound).astype(np.float64) for bound in (box.low, box.high))
    return tuple(low.tolist()), tuple(high.tolist())


def _leaves(space: spaces.Space[Any], path: _Path) -> Iterator[tuple[_Path, spaces.Space[Any]]]:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        inner = space.items() if isinstance(space, spaces.Dict) else enumerate(space)
        for key, part in inner:
            yield from _leaves(part, (*path, key))
    elif isinstance(
        space, spaces.Box | spaces.Discrete | spaces.MultiBinary | spaces.MultiDiscrete
    ):
        yield path, space
    else:
        raise SpaceError(f"Its observations must be numbers or images, not {space}.")


def _numbers(space: spaces.Space[Any], value: Any) -> Floats:
    if not isinstance(space, spaces.Box):
        return np.asarray(spaces.flatten(space, value), np.float64)
    if np.size(value) != math.prod(space.shape):
        raise SpaceError(
            f"The environment gave an observation of shape {np.shape(value)},"
            f" but its space has {space.shape}."
        )
    return np.array(value, np.float64).ravel()


def _at(value: Any, path: _Path) -> Any:
    for key in path:
        value = value[key]
    return value


def _name(path: _Path) -> str:
    return plain_name(".".join(map(str, path))) if path else ""
