"""The running emulator: it keeps the physics on time, and serves both buses between its ticks."""

import contextlib
import json
import math
import selectors
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from robots._files import drafting
from robots._so101_emulator import control
from robots._so101_emulator.camera_process import FPS, CameraProcess
from robots._so101_emulator.control import HOST, USAGE, Status
from robots._so101_emulator.folder import DESCRIPTION, claimed_folder
from robots._so101_emulator.kinematics import HIGHEST, LOWEST
from robots._so101_emulator.port import Port
from robots._so101_emulator.rig import Rig
from robots._so101_emulator.world import TICK_S
from robots._text import number_within
from thrifty.errors import ThriftyError

MOST_BEHIND_S = 0.25  # After a longer stall, the lost time is not made up.
REPLUG_S = 3.0
_FLAGS = {"follower": "robot", "leader": "teleop"}  # What LeRobot calls each arm.


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `thriftyweb so101_emulator`."""

    home: Path
    port: int = 0  # Of the control. The cameras take the next ones; with 0, all take any.
    seed: int | None = None
    cameras: tuple[str, ...] = ("front", "wrist")
    size: tuple[int, int] = (640, 480)
    hand: str = "script"
    renew_s: float = 2.0
    drop_share: float = 0.0  # On both buses.
    unplug_every_s: float = 0.0  # The follower's cable is then out for `REPLUG_S`. 0 is never.


class Station:
    """The running emulator. Its ports exist within a `with` block, and answer during `run`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._rig = Rig(settings.seed, settings.renew_s)
        self._rig.move_hand(settings.hand)
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._plug_at: dict[Port, float] = {}
        self._unplug_at = time.monotonic() + (settings.unplug_every_s or math.inf)

    def __enter__(self) -> "Station":
        settings, rig = self._settings, self._rig
        with contextlib.ExitStack() as stack, self._lock:
            self.folder = stack.enter_context(claimed_folder(settings.home))
            self._selector = stack.enter_context(selectors.DefaultSelector())
            self.ports: dict[str, Port] = {}
            for arm, bus in (("follower", rig.world.bus), ("leader", rig.hand.bus)):
                bus.drop_share = settings.drop_share
                self.ports[arm] = Port(bus, self.folder / arm, self._selector)
                stack.callback(self.ports[arm].unplug)
                calibration = json.dumps(bus.calibration(), indent=4)
                (self.folder / f"emulated_{arm}.json").write_text(calibration)
            self._listen(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def flags(self, arm: str) -> list[str]:
        """Return the flags that connect LeRobot to the follower or the leader."""
        values: dict[str, object] = {
            "type": f"so101_{arm}",
            "port": self.ports[arm].link,
            "id": f"emulated_{arm}",
            "calibration_dir": self.folder,
        }
        if arm == "follower" and self._camera_ports:
            width, height = self._settings.size
            cameras = (
                f"{name}: {{type: zmq, server_address: {HOST}, port: {port}, camera_name: {name}, "
                f"width: {width}, height: {height}, fps: {FPS}}}"
                for name, port in self._camera_ports.items()
            )
            values["cameras"] = f"{{{', '.join(cameras)}}}"
        return [f"--{_FLAGS[arm]}.{name}={value}" for name, value in values.items()]

    def run(self, on_ready: Callable[[], None] = lambda: None) -> None:
        """Run until `stop`. `on_ready` is called once the cameras can be read too."""
        due, is_ready = time.monotonic(), False
        while not self._stopping.is_set():
            self._selector.select(max(due - time.monotonic(), 0))
            with self._lock:
                for key, _ in self._selector.select(0):  # Again, as a port may be gone by now.
                    key.data()
                if (now := time.monotonic()) >= due:
                    due = max(due, now - MOST_BEHIND_S) + TICK_S
                    self._tick(now)
            if not is_ready and (is_ready := not self._cameras or self._cameras.is_ready):
                self._describe()
                on_ready()

    def stop(self) -> None:
        self._stopping.set()

    def do(self, action: str) -> Status:
        """Carry out one action of `USAGE`, from any thread, and return the emulator's status."""
        with self._lock:
            self._act(action.split())
            return self._rig.status() | {
                arm: {
                    "port": port.path,
                    "torque": [servo.has_torque for servo in port.bus.servos],
                    "drop_share": port.bus.drop_share,
                    "packets": port.bus.packets,
                    "dropped": port.bus.dropped,
                }
                for arm, port in self.ports.items()
            }

    def _act(self, words: list[str]) -> None:
        match words:
            case ["status"]:
                pass
            case ["reset"]:
                self._rig.new_scene()
            case ["hand", "script" | "follower" | "still" as mode]:
                self._rig.move_hand(mode)
            case ["hand", "to", *pose] if len(pose) == len(LOWEST):
                self._rig.move_hand("to", list(map(number_within, pose, LOWEST, HIGHEST)))
            case ["drop", arm, share] if arm in self.ports:
                self.ports[arm].bus.drop_share = number_within(share, 0, 1)
            case ["unplug", arm, *seconds] if arm in self.ports and len(seconds) <= 1:
                self._unplug(arm, number_within(seconds[0], 0, 3600) if seconds else math.inf)
            case ["plug", arm] if arm in self.ports:
                self.ports[arm].plug()
            case _:
                raise ThriftyError(f"Cannot do {' '.join(words)!r}. Choose from: {USAGE}.")

    def _unplug(self, arm: str, seconds: float) -> None:
        self.ports[arm].unplug()
        self._plug_at[self.ports[arm]] = time.monotonic() + seconds

    def _tick(self, now: float) -> None:
        self._rig.tick()
        if self._cameras:
            self._cameras.show(self._rig.world.data.qpos, self._rig.world.plate_m)
        if now >= self._unplug_at:
            self._unplug_at = now + REPLUG_S + self._settings.unplug_every_s
            self._unplug("follower", REPLUG_S)
        for port, when in self._plug_at.items():
            if now >= when:
                port.plug()

    def _listen(self, stack: contextlib.ExitStack) -> None:
        port, listeners = self._settings.port, {}
        try:
            server = stack.enter_context(control.serve(port, self.do))
            stack.callback(server.shutdown)
            for name in self._settings.cameras:
                port += bool(port)
                listeners[name] = stack.enter_context(socket.create_server((HOST, port)))
        except OSError as error:
            raise ThriftyError(f"Cannot listen on port {port}: it may be in use.") from error
        self.url = f"http://{HOST}:{server.server_port}"
        self._camera_ports = {name: each.getsockname()[1] for name, each in listeners.items()}
        self._cameras = CameraProcess(listeners, self._settings.size) if listeners else None
        if self._cameras:
            stack.callback(self._cameras.close)

    def _describe(self) -> None:
        flags = {f"{word}_flags": self.flags(arm) for arm, word in _FLAGS.items()}
        links = {arm: str(port.link) for arm, port in self.ports.items()}
        description = {"control": self.url, **links, "cameras": self._camera_ports, **flags}
        with drafting(self.folder / DESCRIPTION) as draft:
            draft.write_text(json.dumps(description, indent=2))
