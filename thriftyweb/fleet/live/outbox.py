"""What waits to be sent on one socket. Putting never blocks, so a slow peer slows nobody else."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Hashable
from itertools import count, islice
from typing import NamedTuple, TypeAlias

from robots import protocol
from robots._flow import Ladder, Window
from thriftyweb.fleet.live.fleet_version import FleetVersion
from thriftyweb.fleet.live.pace import Pace, lightened

MAX_WAITING = 1000
# Of thumbnails. More would only queue in the network, ahead of a driver's frames.
FRAMES_IN_FLIGHT, FRAMES_IN_FLIGHT_IF_SLOW = 12, 4
FLEET_BYTES_PER_S_IF_SLOW = 12_000
SHARPEN_AFTER_S = 1.0  # A lightened picture that stays this long is sent again as it was.


class _Frame(NamedTuple):
    robot: int
    data: bytes
    is_urgent: bool
    is_real_time: bool = False
    is_sharpened: bool = False


_Item: TypeAlias = str | bytes | _Frame | FleetVersion | int  # An int closes the socket.


class Outbox:
    def __init__(self) -> None:
        self.pace = Pace()  # For JPEG, which the server makes lighter itself.
        self.ladder = Ladder()  # For video, which the robot has to.
        self.windows: dict[int, Window] = defaultdict(Window)  # By real-time robot.
        self._waiting: dict[Hashable, _Item] = {}  # In order.
        self._serials = count()
        self._has_items = asyncio.Event()
        self._next_frames: dict[int, _Frame] = {}  # Longest waiting first.
        self._in_flight: dict[int, tuple[float, bool]] = {}  # By robot: since when, if sharpened.
        self._blurred: _Frame | None = None  # The last urgent frame, if it was sent lightened.
        self.takes_changes = False  # Otherwise the peer is sent the whole fleet each time.
        self._next_fleet: FleetVersion | None = None
        self._sent_fleet: FleetVersion | None = None
        self._is_fleet_resting = False

    def put(self, message: protocol.Message) -> None:
        if len(self._waiting) >= MAX_WAITING:
            self._waiting.clear()
            self.close(protocol.CLOSE_TOO_FAST)
        self._put(next(self._serials), protocol.encode(message))

    def put_state(self, message: protocol.Message) -> None:
        """Send a message in place of any waiting one of the same type."""
        self._put(type(message), protocol.encode(message))

    def put_fleet(self, version: FleetVersion) -> None:
        """Send the fleet's state. On a slow link, versions are skipped to leave room for frames."""
        self._next_fleet = version
        if not self._is_fleet_resting:
            self._put("fleet", version)

    def put_frame(
        self, robot: int, frame: bytes, is_urgent: bool = True, is_real_time: bool = False
    ) -> None:
        """One frame of each robot is in flight; of those that come meanwhile, the newest wins.

        Of a real-time robot's frames, as many are in flight as the link carries without a queue.
        """
        if is_urgent:
            self._blurred = None
        self._next_frames[robot] = _Frame(robot, frame, is_urgent, is_real_time)
        self._release_frame(robot)

    def put_video(self, robot: int, frame: bytes) -> None:
        """Send a frame of video. It is never replaced, because the next frame builds on it."""
        self.windows[robot].note_sent(len(frame), time.monotonic())
        self._put(next(self._serials), frame)

    def put_replay(self, frame: bytes) -> None:
        """Send a replay. There is one for each request, so it needs no acknowledgement."""
        self._put("replay", frame)

    def drop_frames(self) -> None:
        """Forget the frames that have not left yet."""
        self._blurred = None
        self._next_frames.clear()

    def acknowledge(self, robot: int) -> bool:
        """Take an acknowledgement, and return whether a frame of that robot was in flight."""
        now = time.monotonic()
        if robot in self._in_flight:
            sent_at, is_sharpened = self._in_flight.pop(robot)
            (self.pace.note_sharp_frame if is_sharpened else self.pace.note_frame)(now - sent_at)
            if (blurred := self._blurred) and blurred.robot == robot:
                asyncio.get_running_loop().call_later(SHARPEN_AFTER_S, self._sharpen, blurred)
        elif (window := self.windows.get(robot)) and (took_s := window.acknowledge(now)):
            self.pace.note_frame(took_s)
            self.ladder.note(took_s, window.round_trip_s, now)
        else:
            return False
        if (own := self._next_frames.get(robot)) and own.is_urgent:
            self._release_frame(robot)
        # A large fleet has hundreds waiting, of which only the first few can go.
        ready = (key for key in self._next_frames if key not in self._in_flight)
        for waiting in list(islice(ready, max(0, self._room()))):
            self._release_frame(waiting)
        return True

    def close(self, code: int) -> None:
        """Close the socket once what is waiting has been sent."""
        self._put("close", self._waiting.get("close", code))

    async def take(self) -> str | bytes | int:
        while not self._waiting:
            self._has_items.clear()
            await self._has_items.wait()
        item = self._waiting.pop(next(iter(self._waiting)))
        if isinstance(item, FleetVersion):
            return self._fleet_text(item)
        if not isinstance(item, _Frame):
            return item
        data = item.data
        if (level := self.pace.level) and not item.is_sharpened:
            if item.is_urgent and not item.is_real_time and item.robot not in self._next_frames:
                self._blurred = item
            data = await asyncio.to_thread(lightened, data, level)
        if item.robot in self._in_flight:
            self._in_flight[item.robot] = time.monotonic(), item.is_sharpened
        return data

    def _room(self) -> int:
        """Return how many more thumbnails may be in flight."""
        most = FRAMES_IN_FLIGHT_IF_SLOW if self.pace.level else FRAMES_IN_FLIGHT
        return most - len(self._in_flight)

    def _sharpen(self, frame: _Frame) -> None:
        if self._blurred is frame and frame.robot not in self._next_frames:
            self._blurred, self._next_frames[frame.robot] = None, frame._replace(is_sharpened=True)
            self._release_frame(frame.robot)

    def _release_frame(self, robot: int) -> None:
        if self._next_frames[robot].is_real_time:
            if (window := self.windows[robot]).has_room(now := time.monotonic()):
                frame = self._next_frames.pop(robot)
                window.note_sent(len(frame.data), now)
                self._put(next(self._serials), frame)
            return
        if robot not in self._in_flight and (
            self._next_frames[robot].is_urgent or self._room() > 0
        ):
            self._in_flight[robot] = time.monotonic(), False
            self._put(("frame", robot), self._next_frames.pop(robot))

    def _fleet_text(self, version: FleetVersion) -> str:
        earlier, self._sent_fleet = self._sent_fleet, version
        text = version.since(earlier) if earlier and self.takes_changes else version.whole
        if self.pace.level:
            self._is_fleet_resting = True
            rest_s = len(text) / FLEET_BYTES_PER_S_IF_SLOW
            asyncio.get_running_loop().call_later(rest_s, self._end_fleet_rest)
        return text

    def _end_fleet_rest(self) -> None:
        self._is_fleet_resting = False
        if self._next_fleet and self._next_fleet is not self._sent_fleet:
            self._put("fleet", self._next_fleet)

    def _put(self, key: Hashable, item: _Item) -> None:
        self._waiting[key] = item
        self._has_items.set()
