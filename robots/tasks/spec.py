"""The classes that describe a task. Importing them loads no simulator."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from thrifty.arrays import Features, Floats, Image, Observations, Pose
from thrifty.episode import Episode
from thrifty.errors import ThriftyError
from thrifty.parts import Part, Readings, number_parts, row_size, split_rows
from thrifty.vision import IMAGE_SHAPE

if TYPE_CHECKING:
    import gymnasium

# A "change" is a delta or a speed, so zero keeps it still. A "place" is a position to go to.
ActionKind: TypeAlias = Literal["change", "place", "unknown"]

PLAIN_NAME = "state"  # The name of observed numbers that were given none.


@dataclass(frozen=True, kw_only=True)
class Direction:
    """The controls that move an `Axis` one way.

    Attributes:
        label: The movement as the driver sees it in the main camera, such as "Left".
        keys: Physical keys, named as in `KeyboardEvent.code`, such as "KeyA". The first is shown.
        gamepad: A control in the standard gamepad mapping: "axis1-", "axis0+" or "button7".
    """

    label: str
    keys: tuple[str, ...]
    gamepad: str = ""


@dataclass(frozen=True, kw_only=True)
class Axis:
    """One column of the action, and how a person drives it.

    Attributes:
        name: The column's name.
        negative: The controls that move it towards -1.
        positive: The controls that move it towards 1.
        scale: The size of a full key press, above 0 and at most 1.
        latched: Whether it stays at -1 or 1 between presses, as a gripper does.
        drag: How much a drag across the whole main picture moves it: rightwards, and downwards.
    """

    name: str
    negative: Direction
    positive: Direction
    scale: float = 1.0
    latched: bool = False
    drag: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class Camera:
    """A picture that the driver's page shows, and its size there."""

    name: str
    label: str
    width: int  # [px]
    height: int  # [px]


@dataclass(frozen=True)
class Column:
    """A named run of numbers within an observation, or within an image task's state."""

    name: str
    size: int


@dataclass(frozen=True)
class ActionRange:
    """What -1 and 1 stand for in the environment's own units, for each column of the action."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    def __str__(self) -> str:
        pairs = [f"{low:g} to {high:g}" for low, high in zip(self.low, self.high, strict=True)]
        return pairs[0] if len(set(pairs)) == 1 else f"({', '.join(pairs)})"

    def to_native(self, actions: Floats) -> Floats:
        middle, half = self._middle_and_half()
        return np.asarray(middle + half * actions)

    def to_unit(self, native: Floats) -> Floats:
        middle, half = self._middle_and_half()
        return np.asarray((native - middle) / np.where(half, half, 1))

    def _middle_and_half(self) -> tuple[Floats, Floats]:
        return np.add(self.high, self.low) / 2, np.subtract(self.high, self.low) / 2


class Rebuilt(NamedTuple):
    """The observations that a simulator computes from a recording's states and model."""

    observations: Floats  # (T, O)
    states: Floats  # (T, S)
    scene: str


class NoPicturesError(ThriftyError):
    """An episode cannot be drawn here."""


class HasCameras(Protocol):
    """An environment that can render its cameras for a driver."""

    def render_camera(self, name: str, width: int, height: int) -> Image: ...


class Draw(Protocol):
    """Draws a recorded observation as a camera sees it, without touching a running environment."""

    def __call__(
        self, observation: Observations, camera: str, width: int, height: int
    ) -> Image: ...


@dataclass(frozen=True, kw_only=True)
class Task:
    """Everything about a task: what its robots observe, how they are driven, and its simulator.

    `parts` describes all that a robot observes. The environment itself returns one array, the plain
    observation: the numbers in a row, or the first colour camera at 64 × 64 with the numbers in
    `info["state"]`. Episodes of format 1 and policies of release 0.1.0 know only that array, which
    `observation_shape`, `columns` and `image_name` describe.

    Give either those three or `parts`, and the rest is worked out. If they disagree, as after
    `replace(task, observation_shape=...)`, `parts` is worked out again.
    """

    name: str
    title: str
    goal: str  # One sentence that tells a driver what to do, unless an episode has its own.
    parts: tuple[Part, ...] = ()
    observation_shape: tuple[int, ...] = ()
    axes: tuple[Axis, ...]  # Each column of the action lies in [-1, 1].
    horizon: int  # [steps]
    cameras: tuple[Camera, ...]  # The first is the main one.
    # None if there is no simulator here. Its actions lie in [-1, 1].
    make_env: Callable[[], "gymnasium.Env[Any, Floats]"] | None = None
    draw: Draw | None = None
    # Draws an episode from the main camera at a width and height, if `draw` cannot.
    film: Callable[[Episode, int, int], Iterator[Image]] | None = None
    # Does the same for the camera that its last argument names.
    film_camera: Callable[[Episode, int, int, str], Iterator[Image]] | None = None
    rebuild: Callable[[Floats, str | None], Rebuilt] | None = None
    features: Features | None = None
    pose: Pose | None = None  # With one, a robot also counts as stuck once it stops moving.
    # The scripted supervisor: from a measurement (S,) to an action (A,).
    script: Callable[[Floats], Floats] | None = None
    columns: tuple[Column, ...] = ()
    image_name: str = "image"
    action_range: ActionRange | None = None  # None is -1 to 1.
    action_names: tuple[str, ...] = ()  # Empty if the columns have none.
    action_kinds: tuple[ActionKind, ...] = ()  # Empty if they were not stated.
    action_dtype: str = "float64"  # In the robot's own units.
    robot_type: str = ""  # As LeRobot names it, such as "so101_follower".
    settings: str = ""  # JSON that gives actions their meaning, such as a controller's.
    rate_hz: float = 10.0  # The steps in a second that an export states.
    rate_is_guessed: bool = False  # Neither a file nor a robot has stated it.
    is_judged: bool = True  # Its environment tells success, so no person need mark it.
    is_real: bool = False  # Its robots are dVRK gateways.
    # In an experiment, behaviour cloning gets this share more demonstrations than the others.
    extra_bc_share: float = 0.5

    def __post_init__(self) -> None:
        found: dict[str, Any] = {}
        plain = self.observation_shape, self.columns, self.image_name
        if self.parts and not self.observation_shape:
            found = plain_of_parts(self.parts)
        elif not (self.parts and holds_plain(self.parts, *plain)):
            found = {"parts": parts_of_plain(*plain)}
        for field in ("action_names", "action_kinds"):  # Drop them if `axes` was replaced.
            if len(getattr(self, field)) not in (0, len(self.axes)):
                found[field] = ()
        for field, value in found.items():
            object.__setattr__(self, field, value)

    def read_parts(self, observation: Observations, info: dict[str, Any]) -> Readings:
        """Split an observation into its named parts, or take them from `info["parts"]`."""
        if "parts" in info:
            return dict(info["parts"])
        if not self.sees_images:
            return split_rows(self.parts, observation)
        return {self.image_name: observation, **split_rows(self.parts, info.get("state", ()))}

    @property
    def action_size(self) -> int:
        return len(self.axes)

    @property
    def observation_size(self) -> int:
        return math.prod(self.observation_shape)

    @property
    def sees_images(self) -> bool:
        """Whether the plain observation is a picture."""
        return len(self.observation_shape) > 1

    @property
    def actions(self) -> ActionRange:
        return self.action_range or ActionRange((-1.0,) * len(self.axes), (1.0,) * len(self.axes))

    @property
    def runs_unwatched(self) -> bool:
        """Whether a policy can be tried on it with nobody to reset the scene or judge it."""
        return self.make_env is not None and self.is_judged

    def simulator(self) -> "gymnasium.Env[Any, Floats]":
        """Return a new environment, or raise `ThriftyError` if the task has no simulator."""
        if not self.make_env:
            runner = "`thriftyweb gateway`" if self.is_real else "A script with `robots.join`"
            raise ThriftyError(f"{self.name} has no simulator. {runner} runs it.")
        return self.make_env()

    def scripted_action(self, measurement: Floats) -> Floats:
        if not self.script:
            raise ThriftyError(f"{self.name} has no scripted supervisor.")
        return self.script(measurement)


def parts_of_plain(
    shape: tuple[int, ...], columns: tuple[Column, ...], image_name: str
) -> tuple[Part, ...]:
    """Return the parts of a task that describes only its plain observation."""
    numbers = tuple(Part(name=column.name, shape=(column.size,)) for column in columns)
    if len(shape) > 1:
        return (*numbers, Part(name=image_name, kind="colour", shape=shape, dtype="uint8"))
    return numbers or (Part(name=PLAIN_NAME, shape=shape),)


def holds_plain(
    parts: tuple[Part, ...], shape: tuple[int, ...], columns: tuple[Column, ...], image_name: str
) -> bool:
    """Return whether this plain observation is made of these parts."""
    if len(columns) > 1 and columns != plain_of_parts(parts)["columns"]:
        return False
    if len(shape) == 1:
        return row_size(parts) == shape[0]
    has_camera = any((part.name, part.kind) == (image_name, "colour") for part in parts)
    return has_camera and row_size(parts) == sum(column.size for column in columns)


def plain_of_parts(parts: tuple[Part, ...]) -> dict[str, Any]:
    """Return the fields of `Task` that describe the plain observation of these parts."""
    camera = next((part.name for part in parts if part.kind == "colour"), None)
    return {
        "observation_shape": IMAGE_SHAPE if camera else (row_size(parts),),
        "columns": tuple(Column(part.name, part.size) for part in number_parts(parts)),
        "image_name": camera or "image",
    }
