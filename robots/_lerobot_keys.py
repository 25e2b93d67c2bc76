"""Maps a task's parts to LeRobot's feature names, for exports and for LeRobot checkpoints."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from robots.tasks.spec import PLAIN_NAME
from thrifty.parts import Part, number_parts

STATE_KEY = "observation.state"
ENVIRONMENT_KEY = "observation.environment_state"

_PREFIX = re.compile(r"^(observations?|obs)[./](images?[./])?")


def short_name(key: str) -> str:
    """Return a feature's key without the beginning that marks it as an observation."""
    return _PREFIX.sub("", key)


def column_names(feature: Mapping[str, Any], size: int) -> tuple[str, ...]:
    """Return the column names that a LeRobot feature states. Their count may not be `size`."""

    def flat(names: Any) -> list[Any]:
        if isinstance(names, dict):
            is_numbered = all(isinstance(place, int) for place in names.values())
            return sorted(names, key=names.__getitem__) if is_numbered else flat([*names.values()])
        return [leaf for each in names for leaf in flat(each)] if type(names) is list else [names]

    names, shape = flat(feature.get("names")), feature.get("shape")
    axes = shape if isinstance(shape, list) else ()  # A table or a picture may name these instead.
    is_text = all(isinstance(name, str) for name in names)
    are_columns = is_text and (len(names) == size or len(names) > max(len(axes), 1))
    return tuple(name.strip().strip("\0") for name in names) if are_columns else ()


def state_names(parts: Sequence[Part]) -> list[str]:
    """Return a unique name for each column of an `observation.state` made of these parts."""

    def labels(part: Part) -> Sequence[str]:
        numbered = [f"{part.name}.{at}" for at in range(part.size)]
        return part.names or ([part.name] if part.size == 1 else numbered)

    names = [label for part in parts for label in labels(part)]
    if len(set(names)) == len(names):
        return names
    return [f"{part.name}.{label}" for part in parts for label in labels(part)]


def state_parts(parts: Sequence[Part]) -> tuple[Part, ...]:
    """Return the parts that a policy takes side by side as `observation.state`."""
    numbers = number_parts(parts)
    stated = tuple(part for part in numbers if part.name == PLAIN_NAME)
    others = tuple(part for part in numbers if part.name != short_name(ENVIRONMENT_KEY))
    return stated or others or numbers


def environment_parts(parts: Sequence[Part]) -> tuple[Part, ...]:
    """Return the parts that a policy takes side by side as `observation.environment_state`."""
    numbers = number_parts(parts)
    return tuple(part for part in numbers if part.name == short_name(ENVIRONMENT_KEY)) or numbers
