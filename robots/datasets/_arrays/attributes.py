"""Converts HDF5 and zarr attributes to JSON and back, and looks up the usual facts in them."""

import base64
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from robots.datasets.choices import MAX_RATE_HZ

_RATES = (
    *("fps", "rate_hz", "control_freq", "control_frequency", "control_hz", "frequency", "hz"),
    *("frame_rate", "control_rate", "sample_rate", "record_hz", "freq", "rate"),
)
_PERIODS = ("control_dt", "dt")
_SENTENCES = (
    *("language_instruction", "instruction", "language_raw", "language", "lang", "prompt"),
    *("task_description", "sentence", "task"),
)
_SUCCESSES = ("success", "is_success", "successful", "succeeded")
_ROBOTS = ("robot_type", "robot_name", "robot")
_VERDICTS = {"true": True, "false": False}
_MOST_NAMES = 4096


def as_json(value: Any) -> Any:
    """Return an attribute in a form that `from_json` undoes, or None if it has none."""
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    array = np.asarray(value)
    if array.dtype.hasobject:
        texts = list(map(text_of, array.flat))
        return None if None in texts else {"shape": array.shape, "texts": texts}
    if array.dtype.names:
        return None
    data = base64.b64encode(array.tobytes()).decode()
    return {"shape": array.shape, "dtype": array.dtype.str, "base64": data}


def from_json(stored: Any) -> Any:
    if isinstance(stored, str):
        return stored
    if "texts" in stored:
        return np.array(stored["texts"], object).reshape(stored["shape"])
    data = base64.b64decode(stored["base64"])
    return np.frombuffer(data, stored["dtype"]).reshape(stored["shape"])


def text_of(value: Any) -> str | None:
    """Return a string, or the first of an array of them, or None for anything else."""
    if isinstance(value, np.ndarray) and value.size and value.dtype.kind in "OSU":
        value = value.flat[0]
    if isinstance(value, str):
        value = value.encode(errors="replace")
    return value.decode(errors="replace") if isinstance(value, bytes) else None


class Facts:
    """Looks up a rate, a sentence or a verdict in attributes, under the names that labs use."""

    def __init__(self, *holders: Mapping[str, Any]) -> None:
        """Earlier holders take precedence. A string that holds a JSON object is searched too."""
        self._values: dict[str, Any] = {}
        for holder in holders:
            own = {name.rpartition("/")[2].lower(): value for name, value in holder.items()}
            inner = {k: v for value in own.values() for k, v in _members(value)}
            inner.pop("dt", None)  # Among a simulator's settings, it is the step of the physics.
            self._values = inner | own | self._values

    def _each(self, names: tuple[str, ...]) -> Iterator[Any]:
        return (self._values[name] for name in names if name in self._values)

    @property
    def rate_hz(self) -> float | None:
        rates = [n for n in map(_number, self._each(_RATES)) if n and n > 0]
        rates += [float(f"{1 / n:.5g}") for n in map(_number, self._each(_PERIODS)) if n and n > 0]
        return rates[0] if rates and rates[0] <= MAX_RATE_HZ else None

    @property
    def sentence(self) -> str:
        return next(filter(None, map(text_of, self._each(_SENTENCES))), "").strip().strip('"')

    @property
    def robot_type(self) -> str:
        return next(filter(None, map(text_of, self._each(_ROBOTS))), "").strip()

    def verdict(self, name: str | None) -> bool | None:
        """Return whether the episode succeeded, from the attribute `name` or else a usual one."""
        for value in self._each((name.lower(),) if name else _SUCCESSES):
            if (number := _number(value)) is not None:
                return number > 0
            return _VERDICTS.get((text_of(value) or "").lower())
        return None

    def names(self, *keys: str) -> tuple[str, ...]:
        """Return the first list of strings under one of these keys."""
        for value in self._each(keys):
            if isinstance(value, list | np.ndarray) and 0 < np.size(value) <= _MOST_NAMES:
                texts = [text_of(each) or "" for each in np.ravel(np.array(value, object))]
                if all(texts):
                    return tuple(texts)
        return ()


def _number(value: Any) -> float | None:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    with suppress(ValueError):  # Some recorders write every attribute as text.
        value = float(value) if isinstance(value, str | bytes) else value
    return float(value) if isinstance(value, int | float) and abs(value) < 1e15 else None


def _members(value: Any) -> Iterator[tuple[str, Any]]:
    if (text := text_of(value)) and text.startswith("{"):
        try:
            value = json.loads(text)
        except (ValueError, RecursionError):
            return
    if isinstance(value, dict):
        yield from ((str(name).lower(), each) for name, each in value.items())
