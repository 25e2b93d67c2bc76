"""Runs the whole emulated dVRK, and the actions of a person who stands next to it."""

import asyncio
import math
from collections.abc import Callable

import numpy as np
from websockets.asyncio.server import ServerConnection, serve

from robots._text import number_within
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
    """Both emulated arms, the pedals and the camera, behind a rosbridge server."""

    def __init__(
        self, dialect: Dialect, is_triggered: bool, seed: int | None, has_head_sensor: bool = False
    ) -> None:
        self.graph = graph = Graph(dialect)
        self._camera = Camera(graph, is_triggered, seed)
        self._psm = Psm(graph, geometry.to_arm(self._camera.scene.tool))
        self._master = Master(graph)
        self._clients: set[Client] = set()
        self._buttons: dict[str, list[str]] = {"pedal": [], "clutch": [], "head": []}
        if dialect.dvrk < "2.4":
            self._add_button("pedal", "/footpedals/coag")
            self._add_button("clutch", "/footpedals/clutch")
        elif has_head_sensor:
            self._add_button("pedal", "/IO/IO1/coag")  # As `dvrk_system -K` publishes it.
        if dialect.dvrk >= "2.3":
            self._add_button("head" if has_head_sensor else "pedal", "/console/operator_present")
            self._add_button("clutch", "/console/clutch")
        self._is_teleoperating = True
        graph.command("/console/teleop/enable", "std_msgs/Bool", self._set_teleoperation)
        graph.services[DO_SERVICE] = self._do
        # Each fault that lasts: whose flag it is.
        self._flags = {
            "stale_pose": (self._psm, "has_stale_pose"),
            "repeated_pose": (self._psm, "has_hung"),
            "stale_image": (self._camera, "is_frozen"),
            "repeated_image": (self._camera, "is_repeating"),
            "no_solution": (self._psm, "has_no_solutions"),
            "stall": (self._psm, "is_stalled"),
            "deaf": (graph, "is_deaf"),
        }

    async def run(self, host: str, port: int, on_listening: Callable[[int], None]) -> None:
        async with serve(self._serve, host, port, compression=None) as server:
            on_listening(next(iter(server.sockets)).getsockname()[1])
            await self.simulate()

    async def simulate(self) -> None:
        """Run the arms and the camera, for whatever carries the graph's messages."""
        await asyncio.gather(self._camera.run(), self._tick())

    async def _serve(self, socket: ServerConnection) -> None:
        self._clients.add(client := Client(self.graph, socket))
        try:
            await client.serve()
        finally:
            self._clients.remove(client)

    async def _tick(self) -> None:
        while True:
            self.graph.deliver_commands()
            self._psm.tick()
            self._master.tick()
            self._camera.tool = geometry.to_table(self._psm.measured)
            await asyncio.sleep(TICK_S)

    def _add_button(self, button: str, topic: str) -> None:
        self.graph.event(topic, "sensor_msgs/Joy")
        self._buttons[button].append(topic)

    def _press(self, button: str, value: int) -> None:
        for topic in self._buttons[button]:
            joy = {"axes": [], "buttons": [value]}
            self.graph.publish(topic, {"header": self.graph.dialect.header(), **joy})

    def _set_teleoperation(self, message: Message) -> None:
        self._is_teleoperating = message["data"]

    def _do(self, arguments: Message) -> Message:
        match str(arguments.get("command", "")).split():
            case ["status"]:
                pass
            case ["reset"]:
                self._camera.lay_out_cable()
            case ["pedal" | "clutch" as pedal, how] if how in _PEDAL_BUTTONS:
                self._press(pedal, _PEDAL_BUTTONS[how])
            case ["head", "in" | "out" as where]:
                self._press("head", int(where == "in"))
            case ["insert", depth]:
                self._psm.insert_by_hand(number_within(depth, 0, 240) / 1000)
            case ["jaws", angle]:
                self._psm.servo_jaws(math.radians(number_within(angle, -20, 80)))
            case ["endoscope", *numbers]:
                self._psm.base_shift -= _metres(numbers)
            case ["fragments", size]:
                self.graph.max_message_size = int(number_within(size, 0, 1e8))
            case ["master", *numbers]:
                self._master.move_by_hand(_metres(numbers))
            case ["push", *numbers]:
                self._psm.move_by_hand(_metres(numbers))
            case ["fault", "power"]:
                self._psm.trip("detected power loss")
            case ["fault", "disconnect"]:
                for client in self._clients:
                    asyncio.get_running_loop().call_later(0.05, client.socket.transport.abort)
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
            "jaws_deg": round(math.degrees(psm.jaw), 3),
            "moves": psm.moves,
            "commands": self.graph.commands_heard,
            "is_teleoperating": self._is_teleoperating,
            "is_figure_of_eight": is_figure_of_eight(self._camera.scene.points[::-1, :2]),
        }


def _metres(millimetres: list[str]) -> Floats:
    if (numbers := as_numbers(millimetres, 3, 500)) is None:
        raise ValueError("Give three numbers of millimetres, each up to 500: left, up and away.")
    return np.asarray(numbers / 1000)
