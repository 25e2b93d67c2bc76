"""Scripted drivers and a viewer, which use their sockets as browsers do."""

import asyncio
import time
from uuid import UUID

from benchmarks.fleet.light_socket import LightSocket, open_socket
from robots import protocol
from robots.protocol import Act, Claim, FrameAck, Granted, LeaseEnded, Ping, Problem, View, Watch

ACTIONS_PER_S = 10
CLAIM_AGAIN_S = 0.2


class Person:
    """A viewer sees every robot's thumbnail. A driver sees both cameras of the robot it drives."""

    _socket: LightSocket

    def __init__(self, url: str, token: str, drives: bool, adapts: bool = False) -> None:
        self.delays_s: list[float] = []  # From an action to the frame that shows its result.
        self.frames = self.frame_bytes = 0
        self._round_trip_ms: float | None = None
        self._url, self._token, self._drives = url, token, drives
        self._adapts = adapts  # Otherwise it takes whole pictures, however slow they are.
        self._lease: UUID | None = None
        self._answered: View | None = None
        self._sent_at: float | None = None
        self._due_at = 0.0

    async def run(self) -> None:
        async with (
            open_socket(
                self._url, f"{protocol.SUPERVISOR_PATH}?{protocol.CHANGES_QUERY}", self._token
            ) as self._socket,
            asyncio.TaskGroup() as self._tasks,
        ):
            self._tasks.create_task(self._keep_pinging())
            self._send(Claim(scripted=True) if self._drives else Watch(thumbnails=True))
            while True:
                if isinstance(data := await self._socket.recv(), bytes):
                    self.frame_bytes = len(data)
                    self._see(protocol.unpack_frame(data)[0])
                elif not data.startswith('{"type":"fleet'):  # To decode it is a browser's work.
                    self._hear(protocol.decode(data, protocol.ToSupervisor))

    def _hear(self, message: protocol.ToSupervisor) -> None:
        match message:
            case Granted():
                self._lease, self._answered, self._sent_at = message.lease, None, None
                self._send(Watch(robot=message.robot))
            case LeaseEnded():
                self._lease = None
                self._send(Claim(scripted=True))
            case protocol.Pong() if self._adapts:
                self._round_trip_ms = 1e3 * (time.perf_counter() - message.sent)
            case Problem(code="unavailable"):
                self._tasks.create_task(self._claim_again())

    def _see(self, view: View) -> None:
        self.frames += 1
        self._send(FrameAck(robot=view.robot))
        is_new = not self._answered or view.step != self._answered.step
        if self._lease and view.lease == self._lease and view.pictures and is_new:
            if self._sent_at:
                self.delays_s.append(time.perf_counter() - self._sent_at)
            self._answered, self._sent_at = view, None
            self._tasks.create_task(self._act(self._lease, view.step))

    async def _act(self, lease: UUID, step: int) -> None:
        await asyncio.sleep(self._due_at - time.perf_counter())
        if lease == self._lease:
            self._sent_at = time.perf_counter()
            self._due_at = max(self._due_at, self._sent_at - 0.01) + 1 / ACTIONS_PER_S
            self._send(Act(lease=lease, step=step, action=[0.0] * 5))

    async def _claim_again(self) -> None:
        await asyncio.sleep(CLAIM_AGAIN_S)
        self._send(Claim(scripted=True))

    async def _keep_pinging(self) -> None:
        while True:
            self._send(Ping(sent=time.perf_counter(), round_trip_ms=self._round_trip_ms))
            await asyncio.sleep(1)

    def _send(self, message: protocol.Message) -> None:
        self._socket.send(protocol.encode(message))
