"""Carries messages. Each arrives in order, or the listeners are told that its process is lost."""

from collections.abc import Hashable
from typing import Protocol
from uuid import UUID, uuid4

from thriftyweb.fleet.live.hub_messages import HubMessage


class Listener(Protocol):
    def hear(self, sender: UUID, message: HubMessage) -> None: ...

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

    def send(self, process: UUID, message: HubMessage, key: Hashable = None) -> None:
        """It replaces a message with the same `key` that has not left yet."""
        if process == self.process:
            self._deliver(process, message)
        else:
            self._publish(process, message, key)

    def broadcast(self, message: HubMessage, key: Hashable = None) -> None:
        self._deliver(self.process, message)
        self._publish(None, message, key)

    def lose(self, process: UUID) -> None:
        for listener in self.listeners:
            listener.lose(process)

    def keep_only(self, processes: list[UUID]) -> None:
        """Lose all others."""

    def _deliver(self, sender: UUID, message: HubMessage) -> None:
        for listener in self.listeners:
            listener.hear(sender, message)

    def _publish(self, process: UUID | None, message: HubMessage, key: Hashable) -> None:
        if process:
            self.lose(process)
