"""What waits to be sent on one socket. Putting never blocks, so a slow peer slows nobody else."""

import asyncio
from collections.abc import Hashable
from itertools import count

from robots import protocol

MAX_WAITING = 1000


class Outbox:
    def __init__(self) -> None:
        self._waiting: dict[Hashable, str | bytes | int] = {}  # In order. An int closes.
        self._serials = count()
        self._has_items = asyncio.Event()
        self._next_frames: dict[int, bytes] = {}
        self._unacknowledged: set[int] = set()

    def put(self, message: protocol.Message) -> None:
        if len(self._waiting) >= MAX_WAITING:
            self._waiting.clear()
            self.close(protocol.CLOSE_TOO_FAST)
        self._put(next(self._serials), protocol.encode(message))

    def put_state(self, message: protocol.Message) -> None:
        """Replaces a waiting message of the same type."""
        self._put(type(message), protocol.encode(message))

    def put_frame(self, robot: int, frame: bytes) -> None:
        """One frame of each robot is in flight; of those that come meanwhile, the newest wins."""
        if robot in self._unacknowledged:
            self._next_frames[robot] = frame
        else:
            self._unacknowledged.add(robot)
            self._put(("frame", robot), frame)

    def put_replay(self, frame: bytes) -> None:
        """Sent once for each request, so it needs no acknowledgement."""
        self._put("replay", frame)

    def acknowledge(self, robot: int) -> bool:
        """Return whether a frame was in flight."""
        if robot not in self._unacknowledged:
            return False
        self._unacknowledged.remove(robot)
        if frame := self._next_frames.pop(robot, None):
            self.put_frame(robot, frame)
        return True

    def close(self, code: int) -> None:
        """Close the socket once what is waiting has been sent."""
        self._put(next(self._serials), code)

    async def take(self) -> str | bytes | int:
        while not self._waiting:
            self._has_items.clear()
            await self._has_items.wait()
        return self._waiting.pop(next(iter(self._waiting)))

    def _put(self, key: Hashable, item: str | bytes | int) -> None:
        self._waiting[key] = item
        self._has_items.set()
