"""Encodes the fleet's state, whole or as a change, once for all the sockets that are sent it."""

from functools import cached_property
from itertools import count
from typing import Any

from msgspec import Struct

from robots import protocol
from robots.protocol import Fleet, FleetChange

_numbers = count()


class FleetVersion:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self._number = next(_numbers)
        self._changes: dict[int, str] = {}  # By the number of the version that each starts from.

    @cached_property
    def whole(self) -> str:
        return protocol.encode(self.fleet)

    def since(self, earlier: "FleetVersion") -> str:
        """Return the message for a socket that was last sent the earlier version."""
        if earlier._number not in self._changes:
            change = _change(earlier.fleet, self.fleet)
            self._changes[earlier._number] = protocol.encode(change) if change else self.whole
        return self._changes[earlier._number]


def _change(old: Fleet, new: Fleet) -> FleetChange | None:
    if [robot.id for robot in old.robots] != [robot.id for robot in new.robots]:
        return None
    known, rest = {entry.robot: entry for entry in old.queue}, _changed_fields(old, new)
    return FleetChange(
        robots={
            now.id: _changed_fields(before, now)
            for before, now in zip(old.robots, new.robots, strict=True)
            if before != now
        },
        queue=[entry.robot if known.get(entry.robot) == entry else entry for entry in new.queue],
        rest={name: value for name, value in rest.items() if name not in ("robots", "queue")},
    )


def _changed_fields(old: Struct, new: Struct) -> dict[str, Any]:
    values = ((name, getattr(new, name)) for name in new.__struct_fields__)
    return {name: value for name, value in values if value != getattr(old, name)}
