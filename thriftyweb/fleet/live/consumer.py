"""What every kind of socket shares: admission, limits, and sending."""

import asyncio
import contextlib
import time
from typing import Any

from channels.generic.websocket import AsyncWebsocketConsumer
from django.db import Error as DatabaseError

from robots import protocol
from robots.protocol import Problem
from thriftyweb.fleet.live.credentials import Credentials
from thriftyweb.fleet.live.outbox import Outbox

RECHECK_S = 3.0  # How soon a sign-out or a revoked token closes the socket.
MAX_MESSAGES_PER_S = 500


class RefusedError(Exception):
    """The peer is sent this problem, and its message changes nothing."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem


class LiveConsumer(AsyncWebsocketConsumer):  # type: ignore[misc]
    incoming: Any  # The union of messages that the peer may send.
    max_characters = protocol.MAX_TEXT_CHARACTERS
    close_reason = ""  # It goes with the closing code, and may have 123 bytes at most.

    def __init__(self) -> None:
        super().__init__()
        self.outbox = Outbox()
        self._chores: list[asyncio.Task[None]] = []
        self._second, self._messages_this_second = 0, 0
        self._is_closing = False

    async def identify(self, credentials: Credentials) -> bool:
        """Look the peer up, and return whether it is still let in."""
        raise NotImplementedError

    def is_too_soon(self, credentials: Credentials) -> bool:
        """Return whether the peer connects so often that it is to be told to try again."""
        return False

    def join(self) -> None:
        """Start serving the peer, whose socket has just been accepted."""

    def leave(self) -> None:
        """Forget the peer, whose socket is closed or closing. This may be called twice."""

    async def handle(self, message: Any) -> None:
        raise NotImplementedError

    def handle_binary(self, data: bytes) -> None:
        raise protocol.ProtocolError("Expected JSON text, not a binary message.")

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        """Serve the socket. For each message, Channels would start a task and await a thread."""
        self.scope, self.base_send = scope, send
        try:
            while (message := await receive())["type"] != "websocket.disconnect":
                if message["type"] == "websocket.connect":
                    await self.connect()
                else:
                    await self.receive(message.get("text"), message.get("bytes"))
        finally:
            self.leave()
            for chore in self._chores:
                chore.cancel()

    async def connect(self) -> None:
        scheme = self.scope.get("scheme", "ws")
        credentials = Credentials.from_handshake(scheme, self.scope["headers"])
        is_let_in = None
        if not self.is_too_soon(credentials):
            with contextlib.suppress(DatabaseError):
                is_let_in = credentials.has_trusted_origin and await self.identify(credentials)
        if is_let_in is None:
            self._is_closing = True
            await self.accept()  # To refuse would say that its token is wrong.
            await self.close(protocol.CLOSE_TRY_AGAIN)
            return
        if not is_let_in:
            await self.close()
            return
        await self.accept()
        self._chores = [
            asyncio.create_task(self._send_outbox()),
            asyncio.create_task(self._recheck(credentials)),
        ]
        self.join()

    async def receive(self, text_data: str | None = None, bytes_data: bytes | None = None) -> None:
        if self._is_closing or self._is_flooded():
            return
        try:
            if text_data is None:
                self.handle_binary(bytes_data or b"")
            elif len(text_data) > self.max_characters:
                detail = f"A message may have {self.max_characters} characters at most."
                self.outbox.put(Problem(code="too_large", detail=detail))
            elif "\\u0000" in text_data:  # PostgreSQL cannot store it.
                raise protocol.ProtocolError("Text may not hold the null character.")
            else:
                await self.handle(protocol.decode(text_data, self.incoming))
        except protocol.ProtocolError as error:
            self.outbox.put(Problem(code="malformed", detail=str(error)))
        except RefusedError as refusal:
            self.outbox.put(refusal.problem)

    def turn_away(self, code: int, problem: Problem) -> None:
        self._is_closing = True
        self.leave()
        self.outbox.put(problem)
        self.outbox.close(code)

    def answer_ping(self, ping: protocol.Ping) -> None:
        self.outbox.put(protocol.Pong(sent=ping.sent, server_time=time.time()))
        if ping.round_trip_ms is not None:
            self.outbox.pace.note_round_trip(ping.round_trip_ms / 1000)

    def forgive_message(self) -> None:
        """Leave the last message out of the rate limit."""
        self._messages_this_second -= 1

    def _is_flooded(self) -> bool:
        if (second := int(time.monotonic())) != self._second:
            self._second, self._messages_this_second = second, 0
        self._messages_this_second += 1
        if self._messages_this_second > MAX_MESSAGES_PER_S:
            detail = f"Send at most {MAX_MESSAGES_PER_S} messages a second."
            self.turn_away(protocol.CLOSE_TOO_FAST, Problem(code="too_fast", detail=detail))
        return self._is_closing

    async def _send_outbox(self) -> None:
        with contextlib.suppress(OSError):  # The peer is gone; its disconnect is on the way.
            while not isinstance(item := await self.outbox.take(), int):
                kind = "text" if isinstance(item, str) else "bytes"
                await self.base_send({"type": "websocket.send", kind: item})
            await self.close(item, self.close_reason)

    async def _recheck(self, credentials: Credentials) -> None:
        while not self._is_closing:
            await asyncio.sleep(RECHECK_S)
            with contextlib.suppress(DatabaseError):
                if not await self.identify(credentials):
                    problem = Problem(code="forbidden", detail="Your sign-in or token has ended.")
                    self.turn_away(protocol.CLOSE_SIGNED_OUT, problem)
