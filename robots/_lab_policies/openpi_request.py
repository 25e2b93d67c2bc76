"""Builds the request that an openpi policy expects from a task's parts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robots._lab_policies.interface import Seen
from robots._lab_policies.wiring import Columns, described, resized
from robots._lerobot_keys import state_parts
from robots.tasks.spec import Task
from thrifty.acting import PolicyError
from thrifty.parts import join_row, picture_parts

LAYOUTS = ("libero", "aloha")
_ALOHA_CAMERAS = ("cam_high", "cam_low", "cam_left_wrist", "cam_right_wrist")
_ALOHA_GROUP = "images."


class Request:
    """Builds requests. `stated` maps keys to parts or columns, or to () to leave a key out."""

    def __init__(
        self, task: Task, layout: str, stated: Mapping[str, Sequence[str]], side_px: int
    ) -> None:
        self._task, self._layout, self._side_px = task, layout, side_px
        cameras, columns = {part.name: part for part in picture_parts(task.parts)}, Columns(task)
        usual = _usual_keys(task, layout, stated) if layout or not stated else {}
        self._cameras, self._numbers = {}, {}
        for key, names in {**usual, **stated}.items():
            if len(names) == 1 and names[0] in cameras:
                self._cameras[key] = cameras[names[0]]
            elif names:
                self._numbers[key] = columns.named(key, names)
            elif key not in stated:
                raise PolicyError(
                    f"Say which part of {task.name} is the request's {key}, as in"
                    f" #{layout}&{key}=PART. It has {described(task.parts)}."
                )

    def build(self, seen: Seen) -> dict[str, Any]:
        row = join_row(self._task.parts, seen.readings)
        request: dict[str, Any] = {key: row[places] for key, places in self._numbers.items()}
        for key, part in self._cameras.items():
            picture = _padded(seen.readings[part.name], self._side_px)
            if self._layout == "aloha" and key.startswith(_ALOHA_GROUP):
                channels_first = np.atleast_3d(picture).transpose(2, 0, 1)
                request.setdefault("images", {})[key.removeprefix(_ALOHA_GROUP)] = channels_first
            else:
                request[key] = picture
        # With no prompt, the server uses the one that it was started with.
        return request | ({"prompt": seen.sentence} if seen.sentence else {})


def _usual_keys(
    task: Task, layout: str, stated: Mapping[str, Sequence[str]]
) -> dict[str, list[str]]:
    """Return the layout's keys, each with its parts, or with none if they cannot be told."""
    state = [part.name for part in state_parts(task.parts)]
    taken = {name for names in stated.values() for name in names}
    cameras = [p.name for p in task.parts if p.kind == "colour" and p.name not in taken]
    if layout == "aloha":
        named = {_ALOHA_GROUP + name: [name] for name in _ALOHA_CAMERAS if name in cameras}
        return {"state": state, f"{_ALOHA_GROUP}cam_high": [], **named}
    if layout == "libero":
        wrist = [name for name in cameras if "wrist" in name or "hand" in name]
        fixed = [name for name in cameras if name not in wrist]
        return {
            "observation/state": state,
            "observation/image": fixed if len(fixed) == 1 else [],
            "observation/wrist_image": wrist if len(wrist) == 1 else [],
        }
    each = {f"observation/{part.name}": [part.name] for part in task.parts}
    return each | ({"observation/state": state} if state else {})


def _padded(picture: NDArray[Any], side_px: int) -> NDArray[Any]:
    """Fit a picture into a black square, as openpi's models do. A side of 0 leaves it as is."""
    if not side_px:
        return picture
    height, width = (max(1, side * side_px // max(picture.shape[:2])) for side in picture.shape[:2])
    square = np.zeros((side_px, side_px, *picture.shape[2:]), picture.dtype)
    top, left = (side_px - height) // 2, (side_px - width) // 2
    square[top : top + height, left : left + width] = resized(picture, height, width)
    return square
