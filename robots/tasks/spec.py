"""What a task is. Importing this, or any task's description, loads no simulator."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from thrifty.arrays import Features, Floats, Image, Observations, Pose
from thrifty.errors import ThriftyError

if TYPE_CHECKING:
    import gymnasium


@dataclass(frozen=True, kw_only=True)
class Direction:
    """One way along an action axis."""

    label: str  # As the driver sees it in the main camera, such as "Left".
    keys: tuple[str, ...]  # Physical keys, as `KeyboardEvent.code`; the first is shown.
    gamepad: str  # In the standard mapping: "axis1-", "axis0+" or "button7".


@dataclass(frozen=True, kw_only=True)
class Axis:
    """One column of the action, and how a person drives it."""

    name: str
    negative: Direction
    positive: Direction
    scale: float = 1.0  # The size of a full key press.
    latched: bool = False  # Stays at -1 or 1 between presses, as a gripper does.
    # What dragging across the whole main picture is worth on this axis: rightwards, and downwards.
    drag: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class Camera:
    name: str
    label: str
    width: int  # [px]
    height: int  # [px]


class HasCameras(Protocol):
    """An environment that can show itself to a driver."""

    def render_camera(self, name: str, width: int, height: int) -> Image: ...


class Draw(Protocol):
    """Pictures a recorded observation (O,) from a camera, with no environment to disturb."""

    def __call__(
        self, observation: Observations, camera: str, width: int, height: int
    ) -> Image: ...


@dataclass(frozen=True, kw_only=True)
class Task:
    name: str
    title: str
    goal: str  # One sentence that tells a driver what to do.
    observation_shape: tuple[int, ...]  # A row of floats, or an image.
    axes: tuple[Axis, ...]  # Each column of the action lies in [-1, 1].
    horizon: int  # [steps]
    cameras: tuple[Camera, ...]  # The first is the main one.
    make_env: Callable[[], "gymnasium.Env[Any, Floats]"] | None  # None for a real robot's task.
    draw: Draw
    features: Features | None
    pose: Pose
    # The scripted supervisor: from a measurement (S,) to an action (A,).
    script: Callable[[Floats], Floats] | None
    # In an experiment, behaviour cloning gets this share more demonstrations than the others.
    extra_bc_share: float = 0.5

    @property
    def action_size(self) -> int:
        return len(self.axes)

    @property
    def observation_size(self) -> int:
        return math.prod(self.observation_shape)

    @property
    def sees_images(self) -> bool:
        return len(self.observation_shape) > 1

    @property
    def is_real(self) -> bool:
        """Only a person can reset or judge it, and nothing can try a policy on it unwatched."""
        return self.make_env is None

    def simulator(self) -> "gymnasium.Env[Any, Floats]":
        if not self.make_env:
            raise ThriftyError(f"{self.name} has no simulator. `thriftyweb gateway` runs it.")
        return self.make_env()

    def scripted_action(self, measurement: Floats) -> Floats:
        if not self.script:
            raise ThriftyError(f"{self.name} has no scripted supervisor.")
        return self.script(measurement)
