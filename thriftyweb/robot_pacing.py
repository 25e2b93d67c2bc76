"""Makes each robot's HTTP requests take turns, so that no robot can crowd anyone else out.

A request waits here before Django gives it a thread or spools its body, and so costs nothing.
"""

import asyncio
from dataclasses import dataclass, field
from typing import Any

from thriftyweb.body_limit import refuse

AT_ONCE = 2
MIN_TURN_S = 0.1  # With `AT_ONCE`, at most 20 requests a second.
MAX_WAITING = 32
STALLED_AFTER_S = 20  # With no more of the body. A dead link must not keep its turn.
_ROBOT_TOKEN = b"twr_"


def robot_token(scope: dict[str, Any]) -> bytes | None:
    """Return the request's token if it looks like a robot's. It has not been checked yet."""
    token: bytes = dict(scope["headers"]).get(b"authorization", b"").rpartition(b" ")[2]
    return token if token.startswith(_ROBOT_TOKEN) else None


@dataclass
class _Line:
    turns: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(AT_ONCE))
    length: int = 0


class RobotPacing:
    def __init__(self, application: Any) -> None:
        self._application = application
        self._lines: dict[bytes, _Line] = {}

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        if not (token := robot_token(scope)):
            await self._application(scope, receive, send)
            return
        line = self._lines.setdefault(token, _Line())
        if line.length >= AT_ONCE + MAX_WAITING:
            await refuse(send, 429, f"This robot already has {line.length} requests under way.")
            return
        line.length += 1
        try:
            await line.turns.acquire()
        except asyncio.CancelledError:
            self._leave(token)
            raise
        await self._serve(token, scope, receive, send)

    async def _serve(self, token: bytes, scope: dict[str, Any], receive: Any, send: Any) -> None:
        loop = asyncio.get_running_loop()
        earliest_end, has_turn, has_body = loop.time() + MIN_TURN_S, True, False

        def end_turn() -> None:
            nonlocal has_turn
            if has_turn:
                has_turn = False
                loop.call_at(earliest_end, self._lines[token].turns.release)
                loop.call_at(earliest_end, self._leave, token)

        async def receive_unless_stalled() -> Any:
            nonlocal has_body
            try:
                async with asyncio.timeout(None if has_body else STALLED_AFTER_S):
                    message = await receive()
            except TimeoutError:
                await refuse(send, 408, "The rest of the request did not arrive.")
                return {"type": "http.disconnect"}
            has_body = not message.get("more_body")
            return message

        async def send_after_turn(message: Any) -> None:
            end_turn()  # The work is done, however slowly the robot reads the answer.
            await send(message)

        try:
            await self._application(scope, receive_unless_stalled, send_after_turn)
        finally:
            end_turn()

    def _leave(self, token: bytes) -> None:
        self._lines[token].length -= 1
        if not self._lines[token].length:
            del self._lines[token]
