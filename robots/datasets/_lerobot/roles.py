"""Says what each feature is by LeRobot's conventions. `ArrayMapping` guesses the rest."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from robots.datasets._lerobot import meta
from robots.datasets.source import LazyVideo, OwnTask, Role, Stated
from thrifty.parts import Part, column_names_problem, number_parts, plain_name, row_size, split_rows

ROLES: dict[str, Role] = {
    **dict.fromkeys(meta.INDEX_KEYS, "bookkeeping"),
    "timestamp": "time",
    **dict.fromkeys(meta.INTERVENTION_KEYS, "intervention"),
    "next.success": "success",
    "next.reward": "reward",
    "next.done": "bookkeeping",
    "__index_level_0__": "bookkeeping",  # The numbers of the rows, as pandas saves them.
}
_ACTION_PIECE = re.compile(r"actions?[./].+(?<!_is_pad)")


class Roles:
    """Collects the role of each feature. `own` is the task, if the dataset is our own export."""

    def __init__(self, features: Mapping[str, dict[str, Any]], own: OwnTask | None) -> None:
        self._features, self._own = features, own
        self._own_parts = own.description.task(own.name).parts if own else ()
        self.stated: dict[str, Stated] = {}

    def add(self, arrays: dict[str, Any], packed: Collection[str]) -> None:
        """Record the roles of an episode's new arrays, and split a state that our export joined."""
        self._split_state(arrays)
        for key in arrays:
            if key in packed:
                self.stated[key] = Stated(role="kept")
            elif key not in self.stated:
                self.stated[key] = self._state(key, arrays)

    def is_drawn(self, key: str) -> bool:
        if not self._own or key != meta.VIDEO_KEY:
            return False
        # Release 0.1.0 kept what the policy saw under `observation.image`, and drew a copy of it.
        is_old = any(each.startswith("observation.image.") for each in self._features)
        return is_old or not any(part.is_picture for part in self._own_parts)

    def _split_state(self, arrays: dict[str, Any]) -> None:
        """Take apart the `observation.state` in which one of our exports joined a task's parts."""
        parts, rows = number_parts(self._own_parts), arrays.get(meta.STATE_KEY)
        is_joined = parts and not any(f"observation.{part.name}" in arrays for part in parts)
        names = self._features.get(meta.STATE_KEY, {}).get("names")
        as_released = [f"{part.name}.{at}" for part in parts for at in range(part.size)]
        if is_joined and rows is not None and names in (meta.state_names(parts), as_released):
            named = split_rows(parts, arrays.pop(meta.STATE_KEY).reshape(-1, row_size(parts)))
            for part in parts:
                arrays[path := f"{meta.STATE_KEY}/{part.name}"] = named[part.name]
                self.stated[path] = Stated(
                    role="observation", name=part.name, kind="numbers", names=part.names
                )

    def _state(self, key: str, arrays: dict[str, Any]) -> Stated:
        """Say what LeRobot's conventions make of a feature."""
        values = arrays[key]
        names = meta.column_names(self._features.get(key, {}), math.prod(values.shape[1:]))
        name = plain_name(meta.short_name(key))
        if any(name == other.name for other in self.stated.values()):
            name = plain_name(key)
        if isinstance(values, LazyVideo):
            is_depth = len(values.shape) == 3
            return Stated(role="observation", name=name, kind="depth" if is_depth else "colour")
        if values.dtype.kind not in "biuf" or not math.prod(values.shape):
            return Stated(role="kept")
        if key in action_keys(list(arrays)):
            return Stated(role="action", names=self._action_names(key, arrays))
        if key in (meta.TRUE_TIME_KEY, "timestamp"):
            is_true = key == meta.TRUE_TIME_KEY or meta.TRUE_TIME_KEY not in arrays
            return Stated(role="time" if is_true else "bookkeeping")
        if key in ROLES:
            return Stated(role=ROLES[key])
        if meta.short_name(key) != key:
            own = next((part.kind for part in self._own_parts if part.name == name), None)
            return Stated(role="observation", name=name, names=names, kind=own)
        added = ("proposed_action", "picture_age", "excluded", meta.HAS_CAMERA_PREFIX)
        if self._own and key.startswith(added):
            return Stated(role="bookkeeping")
        return Stated(role="kept" if key.startswith("annotation.") else None, names=names)

    def _action_names(self, key: str, arrays: dict[str, Any]) -> tuple[str, ...]:
        """Name the columns of the action, or those of one of its pieces."""
        sizes = {each: math.prod(arrays[each].shape[1:]) for each in action_keys(list(arrays))}
        given = {k: meta.column_names(self._features.get(k, {}), n) for k, n in sizes.items()}
        if len(sizes) == 1:
            # An export labels the columns of an action that has no names by the driver's axes.
            task = self._own.description if self._own else None
            axes = [axis.name for axis in task.axes] if task and not task.action_names else []
            return () if list(given[key]) == axes else given[key]
        given = {
            k: v for k, v in given.items() if len(v) == sizes[k] and not column_names_problem(v)
        }
        pieces = [
            Part(name=plain_name(k.partition(".")[2] or k), shape=(n,), names=given.get(k, ()))
            for k, n in sizes.items()
        ]
        start = row_size(pieces[: list(sizes).index(key)])
        return tuple(meta.state_names(pieces)[start : start + sizes[key]])


def action_keys(keys: list[str]) -> list[str]:
    """Return the column of the whole action, or else those of its pieces."""
    whole: list[str] = [key for key in ("action", "actions") if key in keys]
    return whole[:1] or list(filter(_ACTION_PIECE.fullmatch, keys))
