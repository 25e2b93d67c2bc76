"""A WebSocket client that does as little as it can, since it shares the cores with the server.

It trusts the server, which never splits a message, and masks its own frames with zeros. The server
unmasks those as it does any others.
"""

import asyncio
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from typing import cast
from urllib.parse import urlsplit

_TEXT, _BINARY, _CLOSE, _PING, _PONG = 1, 2, 8, 9, 10
_LAST = _MASKED = 128
_LENGTH_BYTES = {126: 2, 127: 8}  # A first length of these values says that a longer one follows.
_OPEN_PATIENCE_S = 60


class LightSocket(asyncio.Protocol):
    def __init__(self) -> None:
        self._unread, self._is_open = bytearray(), False
        self._messages: asyncio.Queue[str | bytes | None] = asyncio.Queue()

    def send(self, message: str | bytes) -> None:
        if isinstance(message, str):
            self._write(_TEXT, message.encode())
        else:
            self._write(_BINARY, message)

    async def recv(self) -> str | bytes:
        """Return the next message, or raise `ConnectionError` if the socket has closed."""
        if (message := await self._messages.get()) is None:
            raise ConnectionError("The server has closed the socket.")
        return message

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._messages.put_nowait(None)

    def data_received(self, data: bytes) -> None:
        self._unread += data
        if not self._is_open and (end := self._unread.find(b"\r\n\r\n")) >= 0:
            self._is_open = True
            self._messages.put_nowait(self._unread[:end].decode())
            del self._unread[: end + 4]
        while self._is_open and len(unread := self._unread) >= 2:
            start = 2 + _LENGTH_BYTES.get(unread[1], 0)
            end = start + (int.from_bytes(unread[2:start]) if start > 2 else unread[1])
            if len(unread) < end:
                return
            self._take(unread[0] & 15, bytes(unread[start:end]))
            del unread[:end]

    def _take(self, opcode: int, payload: bytes) -> None:
        if opcode in (_TEXT, _BINARY):
            self._messages.put_nowait(payload.decode() if opcode == _TEXT else payload)
        elif opcode == _PING:
            self._write(_PONG, payload)
        elif opcode == _CLOSE:
            self._transport.close()

    def _write(self, opcode: int, payload: bytes) -> None:
        if (size := len(payload)) < 126:
            head = struct.pack("!BB4x", _LAST | opcode, _MASKED | size)
        elif size < 2**16:
            head = struct.pack("!BBH4x", _LAST | opcode, _MASKED | 126, size)
        else:
            head = struct.pack("!BBQ4x", _LAST | opcode, _MASKED | 127, size)
        if not self._transport.is_closing():
            self._transport.write(head + payload)


@asynccontextmanager
async def open_socket(url: str, path: str, token: str) -> AsyncIterator[LightSocket]:
    address, loop = urlsplit(url), asyncio.get_running_loop()
    transport, socket = await loop.create_connection(
        LightSocket, str(address.hostname), address.port or 80
    )
    with closing(transport):
        transport.write(
            f"GET {path} HTTP/1.1\r\nHost: {address.netloc}\r\nAuthorization: Bearer {token}\r\n"
            "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
            "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n".encode()
        )
        answer = str(await asyncio.wait_for(socket.recv(), _OPEN_PATIENCE_S))
        if not answer.startswith("HTTP/1.1 101"):
            raise ConnectionRefusedError(answer)
        yield socket
