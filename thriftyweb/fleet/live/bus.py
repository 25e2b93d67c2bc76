"""Carries parcels. Each arrives in order, or the listeners are told that its process is lost."""

from collections.abc import Hashable
from typing import Protocol
from uuid import UUID, uuid4

from thriftyweb.fleet.live.parcels import Parcel


class Listener(Protocol):
    def hear(self, sender: UUID, parcel: Parcel) -> None: ...

    def lose(self, process: UUID) -> None: ...


class Bus:
    """Of a web process that is the only one."""

    is_shared = False
    is_up = True

    def __init__(self) -> None:
        self.process = uuid4()
        self.listeners: list[Listener] = []

    async def run(self) -> None:
        """Until it is cancelled."""

    def send(self, process: UUID, parcel: Parcel, key: Hashable = None) -> None:
        """It replaces a parcel with the same `key` that has not left yet."""
        if process == self.process:
            self._deliver(process, parcel)
        else:
            self._publish(process, parcel, key)

    def broadcast(self, parcel: Parcel, key: Hashable = None) -> None:
        self._deliver(self.process, parcel)
        self._publish(None, parcel, key)

    def lose(self, process: UUID) -> None:
        for listener in self.listeners:
            listener.lose(process)

    def keep_only(self, processes: list[UUID]) -> None:
        """Lose all others."""

    def _deliver(self, sender: UUID, parcel: Parcel) -> None:
        for listener in self.listeners:
            listener.hear(sender, parcel)

    def _publish(self, process: UUID | None, parcel: Parcel, key: Hashable) -> None:
        if process:
            self.lose(process)
