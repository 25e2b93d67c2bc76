"""Has one web process, the host, serve some sockets whichever process they arrive at."""

import asyncio
import contextlib
from typing import Any, TypeAlias
from uuid import UUID, uuid4

from robots.protocol import CLOSE_TRY_AGAIN
from thriftyweb.fleet.live.bus import Bus
from thriftyweb.fleet.live.hub_messages import HubMessage, Opened, Tunnelled
from thriftyweb.fleet.live.outbox import MAX_WAITING

_Inbox: TypeAlias = asyncio.Queue[dict[str, Any]]
_DISCONNECT = {"type": "websocket.disconnect", "code": CLOSE_TRY_AGAIN}


class Tunnel:
    def __init__(self, bus: Bus, application: Any) -> None:
        self._bus, self._application = bus, application
        self._host: UUID | None = None
        # By socket and whether this is the host's end: the process at the other end.
        self._ends: dict[tuple[UUID, bool], tuple[UUID, _Inbox]] = {}
        self._serving: set[asyncio.Task[None]] = set()
        bus.listeners.append(self)

    def move_to(self, host: UUID) -> None:
        self._host = host
        for (_, is_host), (process, inbox) in self._ends.items():
            if not is_host and process != host:
                inbox.put_nowait(_DISCONNECT)

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        is_accepted = False
        with contextlib.suppress(OSError):  # The peer is gone.
            if self._host:
                async with contextlib.aclosing(self._answers(self._host, scope, receive)) as events:
                    async for event in events:
                        is_accepted = True
                        await send(event)
                        if event["type"] == "websocket.close":
                            return
            if not is_accepted:  # To refuse would say that its token is wrong.
                await send({"type": "websocket.accept"})
            await send({"type": "websocket.close", "code": CLOSE_TRY_AGAIN})

    async def _answers(self, host: UUID, scope: dict[str, Any], receive: Any) -> Any:
        socket = uuid4()
        inbox = self._open((socket, False), host)

        async def pass_up() -> None:
            while (event := await receive())["type"] != _DISCONNECT["type"]:
                self._bus.send(host, Tunnelled(socket=socket, is_for_host=True, event=event))
            inbox.put_nowait(_DISCONNECT)

        scheme, headers = scope.get("scheme", "ws"), list(scope["headers"])
        self._bus.send(
            host, Opened(socket=socket, path=scope["path"], scheme=scheme, headers=headers)
        )
        passing = asyncio.create_task(pass_up())
        try:
            while (event := await inbox.get()) != _DISCONNECT:
                yield event
        finally:
            passing.cancel()
            del self._ends[socket, False]
            self._bus.send(host, Tunnelled(socket=socket, is_for_host=True, event=_DISCONNECT))

    def hear(self, sender: UUID, message: HubMessage) -> None:
        match message:
            case Opened():
                inbox = self._open((message.socket, True), sender)
                self._serving.add(task := asyncio.create_task(self._serve(sender, message, inbox)))
                task.add_done_callback(self._serving.discard)
            case Tunnelled() if end := self._ends.get((message.socket, message.is_for_host)):
                if (waiting := end[1].qsize()) <= MAX_WAITING:
                    end[1].put_nowait(message.event if waiting < MAX_WAITING else _DISCONNECT)
            case Tunnelled() if message.event != _DISCONNECT:  # This end has given it up.
                self._bus.send(
                    sender,
                    Tunnelled(
                        socket=message.socket,
                        is_for_host=not message.is_for_host,
                        event=_DISCONNECT,
                    ),
                )

    def lose(self, process: UUID) -> None:
        for other, inbox in self._ends.values():
            if other == process:
                inbox.put_nowait(_DISCONNECT)

    def _open(self, end: tuple[UUID, bool], other: UUID) -> _Inbox:
        self._ends[end] = other, asyncio.Queue()
        return self._ends[end][1]

    async def _serve(self, edge: UUID, opened: Opened, inbox: _Inbox) -> None:
        async def send(event: dict[str, Any]) -> None:
            self._bus.send(edge, Tunnelled(socket=opened.socket, is_for_host=False, event=event))

        scope = {name: getattr(opened, name) for name in ("path", "scheme", "headers")}
        try:
            await self._application(scope | {"type": "websocket"}, inbox.get, send)
        finally:
            del self._ends[opened.socket, True]
            await send(_DISCONNECT)
