"""A task as plain data: all that the server knows of one that is not built in."""

import json
import math
from dataclasses import astuple
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct, structs

from robots.pictures import draw_image
from robots.tasks.spec import ActionKind, ActionRange, Axis, Camera, Column, Task, holds_plain
from thrifty.episode_file import MAX_STEPS
from thrifty.parts import DTYPES, MAX_PICTURES, Part, check_parts, column_names_problem
from thrifty.parts import plain_name as plain_name
from thrifty.vision import IMAGE_SHAPE

MAX_ACTION_SIZE = 64
MAX_OBSERVATION_SIZE = 4096
MAX_HORIZON = MAX_STEPS
MAX_CAMERA_PX = 2000
_UNSTATED_RATES_HZ = (8.0, 10.0)  # What release 0.1.0 wrote when it was given no rate.


class Description(Struct, frozen=True, kw_only=True):
    """A task with no code, as a robot sends it to the server. `Task` explains the fields.

    Robots of release 0.1.0 send only the fields that have no default.
    """

    title: str
    goal: str
    observation_shape: tuple[int, ...]
    axes: tuple[Axis, ...]
    horizon: int
    cameras: Annotated[tuple[Camera, ...], Meta(min_length=1, max_length=MAX_PICTURES + 1)]
    columns: tuple[Column, ...]
    image_name: str
    action_range: ActionRange
    settings: str
    rate_hz: Annotated[float, Meta(gt=0, le=10_000)]
    is_judged: bool
    parts: tuple[Part, ...] = ()
    action_names: tuple[str, ...] = ()
    action_kinds: tuple[ActionKind, ...] = ()
    action_dtype: str = "float64"
    robot_type: Annotated[str, Meta(max_length=100)] = ""
    rate_is_guessed: bool = False

    def __post_init__(self) -> None:
        shape, limits = self.observation_shape, self.action_range
        fewest = 0 if self.parts else 1  # A robot may see nothing but depth.
        is_row = len(shape) == 1 and fewest <= shape[0] <= MAX_OBSERVATION_SIZE
        if shape != IMAGE_SHAPE and not is_row:
            raise ValueError(
                f"An observation is an image, or up to {MAX_OBSERVATION_SIZE} numbers, not {shape}"
            )
        if not len(limits.low) == len(limits.high) == len(self.axes) or not all(
            math.isfinite(high - low) and low <= high
            for low, high in zip(limits.low, limits.high, strict=True)
        ):
            raise ValueError("Each column of the action needs a finite range")
        if not 0 < len(self.axes) <= MAX_ACTION_SIZE:
            raise ValueError(f"An action has 1 to {MAX_ACTION_SIZE} numbers, not {len(self.axes)}")
        if not 0 < self.horizon <= MAX_HORIZON or len(self.title) > 100 or len(self.goal) > 500:
            raise ValueError(
                f"The limits are {MAX_HORIZON:,} steps, 100 characters of title and 500 of goal"
            )
        if not all(0 < axis.scale <= 1 for axis in self.axes):
            raise ValueError("The scale of an axis must be above 0, and at most 1")
        if not all(0 < px <= MAX_CAMERA_PX for c in self.cameras for px in (c.width, c.height)):
            raise ValueError(f"A camera is 1 to {MAX_CAMERA_PX} pixels each way")
        labels = [column.name for column in self.columns]
        for label in (*labels, self.image_name):
            if label != plain_name(label) or labels.count(label) > 1:
                raise ValueError(f"{label!r:.110} cannot name an observation")
        sizes = [column.size for column in self.columns]
        if sizes and (min(sizes) < 1 or (len(shape) == 1 and sum(sizes) != shape[0])):
            raise ValueError("The observation's columns do not add up to it")
        if self.settings and not isinstance(json.loads(self.settings), dict):
            raise ValueError("The settings must be a JSON object")
        check_parts(self.parts)
        if self.parts and not holds_plain(self.parts, shape, self.columns, self.image_name):
            raise ValueError("The observation's parts do not add up to it")
        if not {len(self.action_names), len(self.action_kinds)} <= {0, len(self.axes)}:
            raise ValueError(f"The action has {len(self.axes)} columns to name and to describe")
        if problem := column_names_problem(self.action_names):
            raise ValueError(f"The action {problem}")
        if self.action_dtype not in DTYPES:
            raise ValueError(f"An action cannot have the dtype {self.action_dtype!r:.40}")

    def task(self, name: str) -> Task:
        """Return a `Task` from this description. It has no simulator, features or script."""
        is_image = self.observation_shape == IMAGE_SHAPE
        fields = structs.asdict(self)
        if not self.parts:
            fields["rate_is_guessed"] = self.rate_hz in _UNSTATED_RATES_HZ
        return Task(name=name, draw=draw_image if is_image else None, **fields)


def describe(task: Task) -> Description:
    """Return a task's description, or raise `ValueError` if it exceeds the server's limits."""
    shared = {field: getattr(task, field) for field in Description.__struct_fields__}
    shared["action_range"] = task.actions
    return Description(**shared)


def mismatch(task: Task, other: Task) -> str | None:
    """Return why `other` cannot share the task's data, or None if it can.

    The text continues a sentence about `other`, as in "This robot has actions from …".
    """
    ours, theirs = ((each.observation_shape, each.action_size) for each in (task, other))
    if ours != theirs:
        return shape_mismatch(task, *theirs)
    if not np.allclose(astuple(task.actions), astuple(other.actions)):
        return f"has actions from {other.actions}, but {task.name} has them from {task.actions}."
    if task.columns != other.columns and min(len(task.columns), len(other.columns)) > 1:
        first, second = (
            ", ".join(f"{c.name} ({c.size})" for c in t.columns) for t in (other, task)
        )
        return f"observes {first:.300}, but {task.name} observes {second:.300}."
    return None


def shape_mismatch(task: Task, observation_shape: tuple[int, ...], action_size: int) -> str:
    """Describe how these shapes differ from the task's, as the rest of a sentence."""
    return (
        f"has observations of shape {observation_shape} and actions of shape {(action_size,)},"
        f" but {task.name} has {task.observation_shape} and {(task.action_size,)}."
    )


def setting_differences(ours: str, theirs: str) -> str:
    """Describe how their settings differ from ours, as in "kp is 300, not 150"."""
    first, second = (_flat(json.loads(text or "{}")) for text in (ours, theirs))
    # A setting that they leave to its default does not count as a difference.
    names = [name for name in sorted(second) if first.get(name) != second[name]]
    return "; ".join(f"{name} is {second.get(name)}, not {first.get(name)}" for name in names[:4])


def _flat(values: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in values.items():
        inner = _flat(value) if isinstance(value, dict) else {"": value}
        flat |= {f"{name}.{key}".rstrip("."): each for key, each in inner.items()}
    return flat
