"""What the two sides of the hub tell each other, within a web process or between two."""

from typing import Any, TypeAlias
from uuid import UUID

from msgspec import Struct

from robots.protocol import Act, Detail, Ending, Grant, Operate, Release, Replay, Stream, View
from thriftyweb.fleet.stopping import Stillness


class _HubMessage(Struct, frozen=True, kw_only=True, tag=True):
    pass


class Changed(_HubMessage, frozen=True, kw_only=True):
    """Tells every process to read the fleet's state from the database again."""


class VideoWant(Struct, frozen=True, kw_only=True):
    """The stream that one viewer wants."""

    robot: int
    stream: Stream
    request: int  # A new number asks for a key frame.


class Wants(_HubMessage, frozen=True, kw_only=True):
    """All the pictures that one process's supervisors ask for."""

    watched: frozenset[int] = frozenset()
    thumbnails: bool = False
    videos: frozenset[VideoWant] = frozenset()
    video_only: frozenset[int] = frozenset()  # Of `watched`: those that nobody needs as JPEG.

    def detail(self, robot: int, is_driving: bool) -> Detail:
        if robot in self.watched:
            return "full"
        return "thumbnail" if self.thumbnails else "numbers" if is_driving else "none"

    def jpeg_detail(self, robot: int, is_driving: bool) -> Detail:
        """Return what is left for JPEG, of a robot that has video."""
        rest = Wants(watched=self.watched - self.video_only, thumbnails=self.thumbnails)
        return rest.detail(robot, is_driving and not self.drives_by_video(robot))

    def robots_that_differ(self, other: "Wants") -> frozenset[int]:
        """Return the robots whose own pictures the two want differently, thumbnails aside."""
        videos = {want.robot for want in self.videos ^ other.videos}
        return (self.watched ^ other.watched) | (self.video_only ^ other.video_only) | videos

    def drives_by_video(self, robot: int) -> bool:
        return any(want.robot == robot and want.stream.is_for_driver for want in self.videos)


class CatchUp(_HubMessage, frozen=True, kw_only=True):
    """Asks for the last frames again, as a robot that waits sends no new one."""

    socket: UUID
    wants: Wants


class Frame(_HubMessage, frozen=True, kw_only=True):
    view: View
    pictures: list[bytes]
    socket: UUID | None = None  # If it answers `CatchUp`.


class Began(_HubMessage, frozen=True, kw_only=True):
    robot: int
    grant: Grant


class Ended(_HubMessage, frozen=True, kw_only=True):
    robot: int
    lease: UUID
    ending: Ending
    journal: str | None = None


class Order(_HubMessage, frozen=True, kw_only=True):
    message: Act | Release | Replay | Operate
    robot: int


class Halt(_HubMessage, frozen=True, kw_only=True):
    """A press of the stop button."""

    id: UUID
    by: str


class StillRobots(_HubMessage, frozen=True, kw_only=True):
    """How all the real robots that are connected to one process stand."""

    robots: list[Stillness]


class Recognised(_HubMessage, frozen=True, kw_only=True):
    """A token or session that the database has accepted, and that may therefore press Stop."""

    secret_hash: str
    username: str


class Opened(_HubMessage, frozen=True, kw_only=True):
    """A socket that the host is to serve, through a tunnel."""

    socket: UUID
    path: str
    scheme: str
    headers: list[tuple[bytes, bytes]]


class Tunnelled(_HubMessage, frozen=True, kw_only=True):
    socket: UUID
    is_for_host: bool
    event: dict[str, Any]  # As in ASGI.


HubMessage: TypeAlias = (
    Changed
    | Wants
    | CatchUp
    | Frame
    | Began
    | Ended
    | Order
    | Halt
    | StillRobots
    | Recognised
    | Opened
    | Tunnelled
)


def pictures_for(detail: Detail, pictures: list[bytes]) -> list[bytes]:
    return pictures[: {"numbers": 0, "thumbnail": 1}.get(detail)]
