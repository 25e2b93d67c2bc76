"""Builds a LeRobot checkpoint's features from a task's parts."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robots._lab_policies.lerobot_folder import Checkpoint, Feature
from robots._lab_policies.wiring import Columns, action_order, described, resized
from robots._lerobot_keys import (
    ENVIRONMENT_KEY,
    STATE_KEY,
    environment_parts,
    short_name,
    state_parts,
)
from robots._text import listed
from robots.tasks.spec import Task
from thrifty.acting import PolicyError
from thrifty.parts import Part, Readings, join_row, number_parts, picture_parts, row_size

logger = logging.getLogger(__name__)

_MM_PER_M = 1000  # LeRobot trains on millimetres, and takes depth in floats to be in metres.
_SAME_PROPORTIONS = 0.02  # The share by which two pictures' width over height may differ.
_OWN_RESIZING = ("resize_imgs_with_padding", "image_resolution", "resize_shape")


class Inputs:
    """Matches a checkpoint to a task, or raises `PolicyError` to say what the task lacks.

    `stated` gives the parts or numbers for some of the checkpoint's keys. No names leave one out.
    """

    def __init__(
        self, checkpoint: Checkpoint, task: Task, stated: Mapping[str, Sequence[str]]
    ) -> None:
        self._task, self._columns, self._checkpoint = task, Columns(task), checkpoint
        self._numbers: dict[Feature, list[int]] = {}
        self._cameras: dict[str, tuple[Part, int, int]] = {}
        self._unnamed: list[str] = []  # Keys whose columns only the task has names for.
        known = {"action", *(key for each in checkpoint.inputs for key in (each.key, each.own_key))}
        if unknown := sorted(stated.keys() - known):
            raise PolicyError(
                f"The checkpoint has no {listed(unknown)}. It has {listed(sorted(known))}."
            )
        self.action_order = self._match_action(stated.get("action"))
        problems = []
        for feature in checkpoint.inputs:
            names = stated.get(feature.key, stated.get(feature.own_key))
            if names is not None and not names:
                continue
            try:
                if feature.is_picture:
                    self._cameras[feature.key] = self._match_camera(feature, names)
                else:
                    self._numbers[feature] = self._match_numbers(feature, names)
            except _Lacking as lacking:
                problems.append((feature.key, str(lacking)))
        if problems:
            raise PolicyError(
                f"The checkpoint needs {'; '.join(what for _, what in problems)}."
                f" {task.name} has {described(task.parts)}."
                f" Name what to use after the folder, as in #{problems[0][0]}=PART."
            )
        if self._unnamed:
            logger.warning(
                "The checkpoint does not name the columns of %s, so they are taken in the task's"
                " order. To match them by name, copy its dataset's meta/info.json into %s.",
                listed(self._unnamed),
                checkpoint.folder,
            )

    def frame(self, readings: Readings) -> dict[str, NDArray[Any]]:
        """Return one observation as LeRobot's robots give it, with pictures as (H, W, C)."""
        row = join_row(self._task.parts, readings).astype(np.float32)
        frame = {each.key: row[at].reshape(each.shape) for each, at in self._numbers.items()}
        for key, (part, height, width) in self._cameras.items():
            picture = resized(readings[part.name], height, width)
            if part.kind == "depth":
                scale = _MM_PER_M if picture.dtype.kind == "f" else 1
                picture = picture.astype(np.float32)[..., None] * scale
            frame[key] = picture
        return frame

    def _match_action(self, stated: Sequence[str] | None) -> list[int]:
        action, task = self._checkpoint.action, self._task
        if action.shape != (task.action_size,):
            named = f" ({listed(action.names)})" if action.names else ""
            raise PolicyError(
                f"The checkpoint's action has {math.prod(action.shape)} numbers{named}, but that"
                f" of {task.name} has {task.action_size}."
            )
        if stated or (action.names and task.action_names):
            return action_order(task, stated or action.names)
        self._unnamed += ["action"] if task.action_names else []
        return list(range(task.action_size))

    def _match_numbers(self, feature: Feature, stated: Sequence[str] | None) -> list[int]:
        size, columns = math.prod(feature.shape), self._columns
        if stated:
            if len(places := columns.named(feature.key, stated)) != size:
                raise _Lacking(f"{size} numbers as {feature.key}, not {len(places)}")
            return places
        names = feature.names
        # LeRobot itself takes the joints that a policy observes to be those that it moves.
        moved = self._checkpoint.action.names
        if not names and feature.own_key == STATE_KEY and len(moved) == size:
            names = () if columns.missing(moved) else moved
        parts = next((each for each in self._candidates(feature) if row_size(each) == size), ())
        # Two parts, such as positions and speeds, may give their columns the same names.
        if names and len(parts) == 1 and set(names) == set(parts[0].names):
            return [columns.of_parts(parts)[parts[0].names.index(name)] for name in names]
        missing = columns.missing(names)
        if names and not missing and len(places := columns.named(feature.key, names)) == size:
            return places
        is_nameless = len(parts) == 1 and not parts[0].names
        if names and not is_nameless:
            raise _Lacking(f"{listed(missing or names)} in {feature.key}")
        if not parts:
            raise _Lacking(f"{size} numbers as {feature.key}")
        self._unnamed += [] if is_nameless else [feature.key]
        return columns.of_parts(parts)

    def _candidates(self, feature: Feature) -> list[tuple[Part, ...]]:
        """Return the parts that our exports may have put under the feature's key."""
        parts = number_parts(self._task.parts)
        names = short_name(feature.key), short_name(feature.own_key)
        found = [(part,) for part in parts if part.name in names]
        joined = {
            STATE_KEY: [state_parts(parts), parts],
            ENVIRONMENT_KEY: [environment_parts(parts)],
        }
        return [*found, *joined.get(feature.own_key, [])]

    def _match_camera(
        self, feature: Feature, stated: Sequence[str] | None
    ) -> tuple[Part, int, int]:
        channels, height, width = feature.shape
        kind = "depth" if channels == 1 else "colour"
        cameras = {p.name: p for p in picture_parts(self._task.parts) if p.kind == kind}
        keys = feature.key, feature.own_key
        names = [",".join(stated)] if stated else [*map(short_name, keys), *keys]
        if not (part := next((cameras[name] for name in names if name in cameras), None)):
            raise _Lacking(f"the {kind} camera {names[0]:.100}")
        rows, columns = part.shape[:2]
        if any(self._checkpoint.config.get(setting) for setting in _OWN_RESIZING):
            return part, rows, columns
        if not math.isclose(columns * height, rows * width, rel_tol=_SAME_PROPORTIONS):
            raise _Lacking(f"the camera {part.name} in the proportions of {height} × {width}")
        return part, height, width


class _Lacking(Exception):
    """The task lacks an input. The message continues "The checkpoint needs …"."""
