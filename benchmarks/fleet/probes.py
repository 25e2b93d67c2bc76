"""Two checks that run beside the load: how long Stop takes, and whether a new robot may join."""

import asyncio
import time
from typing import Self
from uuid import uuid4

from msgspec.structs import replace

from benchmarks.fleet.light_robot import HELLO, refusal_in
from benchmarks.fleet.light_socket import open_socket
from benchmarks.stack import Stack
from robots import protocol
from robots.agent.link import Link
from robots.agent.server import REAL_PING_S, Server
from robots.protocol import Hold, Operate, Status, Stop
from thrifty.errors import ThriftyError

BETWEEN_PRESSES_S, BETWEEN_JOINS_S = 1.0, 3.0
STOP_PATIENCE_S = 30


class StopProbe:
    """Presses Stop for a robot that has a real robot's link, with its short timeout, and no arm."""

    def __init__(self, stack: Stack, robot_url: str, token: str) -> None:
        self.delays_s: list[float] = []  # From a press to the answer that the robot has confirmed.
        self.dropped_links = 0
        self._api = stack.api
        hello = replace(HELLO, is_real=True, has_hold=True)
        self._link = Link(Server(robot_url, token), hello, REAL_PING_S)
        self._link.on_command, self._link.on_drop = self._hold, self._note_drop

    def __enter__(self) -> Self:
        self._link.report(Status(state="paused", policy_version=None, request=None))
        self._link.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._link.close()

    async def run(self) -> None:
        while True:
            self.delays_s.append(await asyncio.to_thread(self._press))
            await asyncio.sleep(BETWEEN_PRESSES_S)

    def _press(self) -> float:
        started, answer = time.perf_counter(), self._api.post("stop")
        while [each["state"] for each in answer.json()["robots"]] != ["confirmed"]:
            if time.perf_counter() - started > STOP_PATIENCE_S:
                raise ThriftyError(f"The robot has not confirmed Stop: {answer.text}")
            answer = self._api.get("stop")
        return time.perf_counter() - started

    def _hold(self, command: Operate | Stop) -> None:
        if isinstance(command, Stop):
            hold = Hold(id=uuid4(), cause="Stop was pressed.", stop=command.id)
            self._link.report(Status(state="paused", policy_version=None, request=None, hold=hold))

    def _note_drop(self) -> None:
        self.dropped_links += 1


class Newcomer:
    """A simulated robot that says hello, reads the answer and leaves, again and again."""

    def __init__(self, url: str, token: str) -> None:
        self.joins = 0
        self.refusals: list[str] = []  # The cause of each.
        self._url, self._token = url, token

    async def run(self) -> None:
        while True:
            async with open_socket(self._url, protocol.ROBOT_PATH, self._token) as socket:
                socket.send(protocol.encode(HELLO))
                if cause := refusal_in(await socket.recv()):
                    self.refusals.append(cause)
                self.joins += 1
            await asyncio.sleep(BETWEEN_JOINS_S)
