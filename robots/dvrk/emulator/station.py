"""The whole emulated dVRK, and what a person standing next to it can do."""

import asyncio
from collections.abc import Callable
from functools import partial

import numpy as np
from websockets.asyncio.server import ServerConnection, serve

from robots.actions import as_numbers
from robots.dvrk.emulator import geometry
from robots.dvrk.emulator.bridge import Client
from robots.dvrk.emulator.camera import Camera
from robots.dvrk.emulator.dialect import Dialect, Message
from robots.dvrk.emulator.graph import Graph
from robots.dvrk.emulator.master import Master
from robots.dvrk.emulator.psm import Psm
from robots.dvrk.emulator.remote import DO_SERVICE, USAGE
from robots.tasks.cable_routing.layout import is_figure_of_eight
from thrifty.arrays import Floats

TICK_S = 0.01
_PEDAL_BUTTONS = {"up": 0, "down": 1, "tap": 2}


class Station:
    def __init__(self, dialect: Dialect, is_triggered: bool, seed: int | None) -> None:
        self._graph = graph = Graph(dialect)
        self._camera = Camera(graph, is_triggered, seed)
        self._psm = Psm(graph, geometry.to_arm(self._camera.scene.tool))
        self._master = Master(graph)
        self._clients: set[Client] = set()
        self._pedals: dict[str, list[str]] = {"pedal": [], "clutch": []}
        if dialect.dvrk < "2.4":
            self._add_pedals("/footpedals/coag", "/footpedals/clutch")
        if dialect.dvrk >= "2.3":
            self._add_pedals("/console/operator_present", "/console/clutch")
        self._is_teleoperating = True
        graph.command("/console/teleop/enable", "std_msgs/Bool", self._set_teleoperation)
        graph.services[DO_SERVICE] = self._do
        # Each fault that lasts: whose flag it is.
        self._flags = {
            "stale_pose": (self._psm, "has_stale_pose"),
            "stale_image": (self._camera, "is_frozen"),
            "no_solution": (self._psm, "has_no_solutions"),
            "stall": (self._psm, "is_stalled"),
            "deaf": (graph, "is_deaf"),
        }

    async def run(self, host: str, port: int, on_listening: Callable[[int], None]) -> None:
        async with serve(self._serve, host, port, compression=None) as server:
            on_listening(next(iter(server.sockets)).getsockname()[1])
            await asyncio.gather(self._camera.run(), self._tick())

    async def _serve(self, socket: ServerConnection) -> None:
        self._clients.add(client := Client(self._graph, socket))
        try:
            await client.serve()
        finally:
            self._clients.remove(client)

    async def _tick(self) -> None:
        while True:
            self._graph.deliver_commands()
            self._psm.tick()
            self._master.tick()
            self._camera.tool = geometry.to_table(self._psm.measured)
            await asyncio.sleep(TICK_S)

    def _add_pedals(self, *topics: str) -> None:
        for names, topic in zip(self._pedals.values(), topics, strict=True):
            self._graph.event(topic, "sensor_msgs/Joy")
            names.append(topic)

    def _set_teleoperation(self, message: Message) -> None:
        self._is_teleoperating = message["data"]

    def _do(self, arguments: Message) -> Message:
        match str(arguments.get("command", "")).split():
            case ["status"]:
                pass
            case ["reset"]:
                self._camera.lay_out_cable()
            case ["pedal" | "clutch" as pedal, how] if how in _PEDAL_BUTTONS:
                for topic in self._pedals[pedal]:
                    joy = {"axes": [], "buttons": [_PEDAL_BUTTONS[how]]}
                    self._graph.publish(topic, {"header": self._graph.dialect.header(), **joy})
            case ["master", *numbers]:
                self._master.move_by_hand(_metres(numbers))
            case ["push", *numbers]:
                self._psm.move_by_hand(_metres(numbers))
            case ["fault", "power"]:
                self._psm.trip("detected power loss")
            case ["fault", "disconnect"]:
                for client in self._clients:
                    asyncio.get_running_loop().call_later(0.05, partial(_cut, client))
            case ["fault", name] if name in self._flags:
                setattr(*self._flags[name], True)
            case ["mend"]:
                for owner, flag in self._flags.values():
                    setattr(owner, flag, False)
            case _:
                raise ValueError(f"Choose from: {USAGE}")
        return self._status()

    def _status(self) -> Message:
        psm = self._psm
        return {
            "state": psm.state,
            "is_busy": psm.is_busy,
            "tool_mm": (1000 * geometry.to_table(psm.measured)).round(3).tolist(),
            "moves": psm.moves,
            "commands": self._graph.commands_heard,
            "is_teleoperating": self._is_teleoperating,
            "is_figure_of_eight": is_figure_of_eight(self._camera.scene.points[::-1, :2]),
        }


def _cut(client: Client) -> None:
    client.socket.transport.abort()


def _metres(millimetres: list[str]) -> Floats:
    if (numbers := as_numbers(millimetres, 3, 500)) is None:
        raise ValueError("Give three numbers of millimetres, each up to 500: left, up and away.")
    return np.asarray(numbers / 1000)
