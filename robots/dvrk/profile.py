"""A lab's site profile. The server stores it, and the gateway checks it again on receipt.

Released gateways refuse a profile with a field or a choice that they do not know, so add none.
"""

from typing import Annotated, Literal, TypeAlias

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import replace

from robots.tasks.cable_routing.workspace import Workspace
from thrifty.arrays import Floats

DvrkVersion: TypeAlias = Literal["2.0", "2.1", "2.2", "2.3", "2.4"]
# In [m], in the frame of the arm's `measured_cp`.
Point: TypeAlias = Annotated[
    tuple[Annotated[float, Meta(ge=-10, le=10)], ...], Meta(min_length=3, max_length=3)
]
Name: TypeAlias = Annotated[str, Meta(pattern=r"\A(/[A-Za-z]\w*)+\Z", max_length=100)]
NameOrNone: TypeAlias = Annotated[str, Meta(pattern=r"\A(/[A-Za-z]\w*)*\Z", max_length=100)]

PEGS = 4
SIDE_RANGE_M = (0.03, 0.3)
MAX_SKEW_DEG = 15
OPERATOR_PRESENT = "/console/operator_present"


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where the tool's tip was at three corners of the workspace, and above each peg.

    The corners give the plane that the tool moves in, and its rectangle.
    """

    near_left: Point
    near_right: Point
    far_left: Point
    pegs: Annotated[tuple[Point, ...], Meta(min_length=PEGS, max_length=PEGS)]

    def __post_init__(self) -> None:
        edges = np.subtract([self.near_right, self.far_left], self.near_left)
        sides = np.linalg.norm(edges, axis=1)
        shortest, longest = SIDE_RANGE_M
        if not ((sides >= shortest) & (sides <= longest)).all():
            raise ValueError(
                f"The workspace is {sides[0] * 1000:.0f} × {sides[1] * 1000:.0f} mm. Each side"
                f" must be {shortest * 1000:.0f} to {longest * 1000:.0f} mm"
            )
        angle = np.degrees(np.arccos(np.clip(edges[0] @ edges[1] / sides.prod(), -1, 1)))
        if abs(angle - 90) > MAX_SKEW_DEG:
            raise ValueError(f"The near left corner is {angle:.0f}°, not about a right angle")
        workspace = self.workspace(0)
        for number, peg in enumerate(workspace.pegs, start=1):
            if (np.abs(peg) > workspace.half_size).any():
                raise ValueError(f"Peg {number} lies outside the workspace")

    def axes(self) -> Floats:
        """Return the table's x, y and normal as rows (3, 3), in the arm's frame."""
        across, away = np.subtract([self.near_right, self.far_left], self.near_left)
        normal = np.cross(across, away)
        axes = np.array([across, np.cross(normal, across), normal])
        return np.asarray(axes / np.linalg.norm(axes, axis=1, keepdims=True))

    def half_size(self) -> Floats:
        edges = np.subtract([self.near_right, self.far_left], self.near_left)
        return np.asarray((edges * self.axes()[:2]).sum(axis=1) / 2)

    def centre(self) -> Floats:
        return np.asarray(self.near_left + self.half_size() @ self.axes()[:2])

    def workspace(self, keep_out_m: float) -> Workspace:
        pegs = (np.array(self.pegs) - self.centre()) @ self.axes()[:2].T
        return Workspace(half_size=self.half_size(), pegs=pegs, keep_out_m=keep_out_m)


class Limits(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The safety limits. A gateway keeps the first calibrated ones until it is restarted."""

    table: Table | None = None
    keep_out_m: Annotated[float, Meta(ge=0.005, le=0.03)] = 0.01
    speed_m_s: Annotated[float, Meta(ge=0.001, le=0.05)] = 0.01  # On average, over each step.
    speed_ratio: Annotated[float, Meta(ge=0.05, le=1)] = 0.5  # Of the dVRK's own joint limits.
    tolerance_m: Annotated[float, Meta(ge=0.0005, le=0.005)] = 0.002  # From the commanded path.
    stale_pose_s: Annotated[float, Meta(ge=0.05, le=3)] = 0.5
    stale_image_s: Annotated[float, Meta(ge=0.2, le=10)] = 2.0
    move_timeout_s: Annotated[float, Meta(ge=1, le=10)] = 3.0


class Crop(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A square of the camera's image, in [px] from its top left."""

    left: Annotated[int, Meta(ge=0, le=20_000)]
    top: Annotated[int, Meta(ge=0, le=20_000)]
    size: Annotated[int, Meta(ge=64, le=20_000)]


class CameraSetup(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The camera's topic, and how its picture is taken and cropped."""

    topic: Name = "/camera/image_raw/compressed"
    is_compressed: bool = True
    trigger: NameOrNone = ""  # The service that takes one picture, if the camera does not stream.
    crop: Crop | None = None  # None is the largest square in the middle.


class ConsoleSetup(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The master arm that a person drives with, and how its motion becomes actions."""

    master: Literal["MTML", "MTMR"] = "MTMR"
    scale: Annotated[float, Meta(ge=0.05, le=1)] = 0.2  # The tool's motion for the master's.
    period_s: Annotated[float, Meta(ge=0.2, le=5)] = 1.0  # Of motion, that makes one action.


class Profile(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Everything that differs between labs' dVRKs: versions, topic names, camera and limits."""

    dvrk_version: DvrkVersion = "2.4"
    ros_version: Literal[1, 2] = 2
    namespace: NameOrNone = ""
    arm: Literal["PSM1", "PSM2", "PSM3"] = "PSM1"
    # Pairs of a topic's usual name, and what this site calls it.
    renames: Annotated[tuple[tuple[Name, Name], ...], Meta(max_length=30)] = ()
    camera: CameraSetup = CameraSetup()
    console: ConsoleSetup | None = None
    limits: Limits = Limits()

    def __post_init__(self) -> None:
        if self.is_before_2_2 and self.ros_version != 1:
            raise ValueError(f"dVRK {self.dvrk_version} runs on ROS 1 only")

    @property
    def is_before_2_2(self) -> bool:
        """Whether the dVRK is older than 2.2, so that poses are transforms and it has no `hold`."""
        return self.dvrk_version < "2.2"

    @property
    def has_head_sensor(self) -> bool:
        """Whether the profile names another topic than `operator_present` for the coag pedal."""
        return not self.name_of(OPERATOR_PRESENT).endswith("/operator_present")

    def with_head_sensor(self, has_one: bool) -> "Profile":
        """Return the profile with the drive pedal's topic set for a site with or without one.

        A head sensor takes over `operator_present`, so the pedal's own topic is read instead. That
        is stored as one more of the `renames`, which every released gateway obeys.
        """
        if has_one == self.has_head_sensor:
            return self
        usual = OPERATOR_PRESENT, self.namespace + OPERATOR_PRESENT
        renames = tuple(pair for pair in self.renames if pair[0] not in usual)
        if has_one:
            renames += ((OPERATOR_PRESENT, self.name_of(self._coag_topic)),)
        return replace(self, renames=renames)

    @property
    def _coag_topic(self) -> str:
        return "/footpedals/coag" if self.dvrk_version < "2.4" else "/IO/IO1/coag"

    def name_of(self, usual: str) -> str:
        """Return this site's name for a usual topic or service, such as /PSM1/move_cp."""
        renames = dict(self.renames)
        return renames.get(self.namespace + usual) or renames.get(usual) or self.namespace + usual
