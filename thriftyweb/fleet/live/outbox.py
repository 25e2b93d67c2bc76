"""What waits to be sent on one socket. Putting never blocks, so a slow peer slows nobody else."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Hashable
from itertools import count
from typing import NamedTuple

from robots import protocol
from robots._flow import Ladder, Window
from thriftyweb.fleet.live.pace import Pace, lightened

MAX_WAITING = 1000
# Of thumbnails. More would only queue in the network, ahead of a driver's frames.
FRAMES_IN_FLIGHT, FRAMES_IN_FLIGHT_IF_SLOW = 12, 4
FLEET_BYTES_PER_S_IF_SLOW = 12_000


class _Frame(NamedTuple):
    robot: int
    data: bytes
    is_urgent: bool
    is_real_time: bool = False


class Outbox:
    def __init__(self) -> None:
        self.pace = Pace()  # For JPEG, which the server makes lighter itself.
        self.ladder = Ladder()  # For video, which the robot has to.
        self.windows: dict[int, Window] = defaultdict(Window)  # By real-time robot.
        self._waiting: dict[Hashable, str | bytes | _Frame | int] = {}  # In order. An int closes.
        self._serials = count()
        self._has_items = asyncio.Event()
        self._next_frames: dict[int, _Frame] = {}  # Longest waiting first.
        self._in_flight: dict[int, float] = {}  # Since when, by robot.
        self._next_fleet: str | None = None
        self._is_fleet_resting = False

    def put(self, message: protocol.Message) -> None:
        if len(self._waiting) >= MAX_WAITING:
            self._waiting.clear()
            self.close(protocol.CLOSE_TOO_FAST)
        self._put(next(self._serials), protocol.encode(message))

    def put_state(self, message: protocol.Message) -> None:
        """Replaces a waiting message of the same type."""
        self._put(type(message), protocol.encode(message))

    def put_fleet(self, text: str) -> None:
        """The changes of a large fleet would fill a slow link by themselves."""
        self._next_fleet = text
        if not self._is_fleet_resting:
            self._release_fleet()

    def put_frame(
        self, robot: int, frame: bytes, is_urgent: bool = True, is_real_time: bool = False
    ) -> None:
        """One frame of each robot is in flight; of those that come meanwhile, the newest wins.

        Of a real-time robot's frames, as many are in flight as the link carries without a queue.
        """
        self._next_frames[robot] = _Frame(robot, frame, is_urgent, is_real_time)
        self._release_frame(robot)

    def put_video(self, robot: int, frame: bytes) -> None:
        """It is never replaced or changed, because the next frame builds on it."""
        self.windows[robot].note_sent(len(frame), time.monotonic())
        self._put(next(self._serials), frame)

    def put_replay(self, frame: bytes) -> None:
        """Sent once for each request, so it needs no acknowledgement."""
        self._put("replay", frame)

    def drop_frames(self) -> None:
        """Those that have not left yet."""
        self._next_frames.clear()

    def acknowledge(self, robot: int) -> bool:
        """Return whether a frame was in flight."""
        now = time.monotonic()
        if robot in self._in_flight:
            self.pace.note_frame(now - self._in_flight.pop(robot))
        elif (window := self.windows.get(robot)) and (took_s := window.acknowledge(now)):
            self.pace.note_frame(took_s)
            self.ladder.note(took_s, window.round_trip_s, now)
        else:
            return False
        for waiting in list(self._next_frames):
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
        if not isinstance(item, _Frame):
            return item
        level = self.pace.level
        data = await asyncio.to_thread(lightened, item.data, level) if level else item.data
        if item.robot in self._in_flight:
            self._in_flight[item.robot] = time.monotonic()
        return data

    def _release_frame(self, robot: int) -> None:
        if self._next_frames[robot].is_real_time:
            if (window := self.windows[robot]).has_room(now := time.monotonic()):
                frame = self._next_frames.pop(robot)
                window.note_sent(len(frame.data), now)
                self._put(next(self._serials), frame)
            return
        most = FRAMES_IN_FLIGHT_IF_SLOW if self.pace.level else FRAMES_IN_FLIGHT
        has_room = self._next_frames[robot].is_urgent or len(self._in_flight) < most
        if has_room and robot not in self._in_flight:
            self._in_flight[robot] = time.monotonic()
            self._put(("frame", robot), self._next_frames.pop(robot))

    def _release_fleet(self) -> None:
        text, self._next_fleet, self._is_fleet_resting = self._next_fleet, None, False
        if text:
            self._put("fleet", text)
        if text and self.pace.level:
            self._is_fleet_resting = True
            rest_s = len(text) / FLEET_BYTES_PER_S_IF_SLOW
            asyncio.get_running_loop().call_later(rest_s, self._release_fleet)

    def _put(self, key: Hashable, item: str | bytes | _Frame | int) -> None:
        self._waiting[key] = item
        self._has_items.set()
