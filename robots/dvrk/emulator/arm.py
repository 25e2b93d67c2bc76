"""The base of both emulated arms, with CRTK's operating state and the streams of poses."""

import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from robots.dvrk.emulator.dialect import Message
from robots.dvrk.emulator.graph import Graph
from thrifty.arrays import Floats

WARNING_EVERY_S = 2.0
STAGE_S = 0.15
STAMP_JITTER_NS = 20_000
_ACCEPTED = {
    "DISABLED": ("enable", "disable"),
    "ENABLED": ("enable", "disable", "home", "pause"),
    "PAUSED": ("resume", "pause", "disable"),
    "FAULT": ("disable",),
}
_ENABLING: list[dict[str, Any]] = [{"is_busy": True}, {"state": "ENABLED", "is_busy": False}]
# It rests twice on the way: after the encoders, and homed but with no tool engaged yet.
_HOMING: list[dict[str, Any]] = [
    {"is_busy": True},
    {"is_busy": False},
    {"is_busy": True},
    {"is_busy": False, "is_homed": True},
    {"is_busy": True},
    {"is_busy": False, "is_engaged": True},
]


class EmulatedArm(ABC):
    """An arm that is enabled, homed, paused and tripped as a real dVRK's is."""

    def __init__(self, graph: Graph, name: str) -> None:
        self.name = name
        self.state, self.is_homed, self.is_busy, self.is_engaged = "DISABLED", False, False, False
        self.has_stale_pose = False
        self.has_hung = False  # Its control loop has, while the ROS bridge goes on publishing.
        self._measured_at_ns = 0
        self.orientation = np.array([0.0, 0.0, 0.0, 1.0])  # As x, y, z, w.
        self._graph = graph
        self._stages: deque[dict[str, Any]] = deque()
        self._next_stage_at = 0.0
        self._warned_at = -WARNING_EVERY_S
        dialect = graph.dialect
        graph.event(self._topic("operating_state"), dialect.state_type)
        graph.services[self._topic("operating_state")] = lambda _: {
            "operating_state": self._state()
        }
        for level in ("error", "warning", "status"):
            graph.event(self._topic(level), "std_msgs/String")
        for stream in ("measured_cp", "setpoint_cp"):
            graph.stream(self._topic(stream), dialect.pose_type)
        graph.command(
            self._topic("state_command"),
            "crtk_msgs/StringStamped",
            lambda message: self.change_state(message["string"]),
        )
        if not dialect.is_early:
            self._when_ready("hold", "std_msgs/Empty", lambda _: self._stop())
            self._when_ready("free", "std_msgs/Empty", lambda _: self._stop())
        self._set()

    @property
    @abstractmethod
    def setpoint(self) -> Floats: ...

    @property
    def measured(self) -> Floats:
        return self.setpoint

    @abstractmethod
    def _stop(self) -> None:
        """End any motion."""

    @property
    def is_ready(self) -> bool:
        return self.state == "ENABLED" and self.is_engaged

    def change_state(self, word: str) -> None:
        accepted = (*_ACCEPTED[self.state], "unhome")
        if self.state == "FAULT" and self._graph.dialect.dvrk == "2.4":
            accepted += ("enable",)
        if word not in accepted:
            self._say("warning", f"invalid command {word!r} in state {self.state}")
        elif word in ("enable", "home"):
            is_done = self.state == "ENABLED" and (word == "enable" or self.is_engaged)
            self._stages = deque([{}] if is_done else _ENABLING if word == "enable" else _HOMING)
        elif word == "resume":
            self._set(state="ENABLED")
        elif word == "pause":
            self._interrupt(state="PAUSED", is_homed=self.is_engaged)
        else:
            state = "DISABLED" if word == "disable" else self.state
            self._interrupt(state=state, is_homed=False, is_engaged=False)

    def trip(self, cause: str) -> None:
        self._say("error", cause)
        self._interrupt(state="FAULT", is_homed=False, is_engaged=False)

    def tick(self) -> None:
        if self._stages and (now := time.monotonic()) >= self._next_stage_at:
            self._next_stage_at = now + STAGE_S
            self._set(**self._stages.popleft())
        if not self.has_hung:
            self._measured_at_ns = time.time_ns()
        self._stream_poses("measured_cp", self.measured)
        self._stream_poses("setpoint_cp", self.setpoint)

    def _stream_poses(self, stream: str, position: Floats) -> None:
        self._stream_pose(stream, position, self.orientation)

    def _stream_pose(self, stream: str, position: Floats, xyzw: Floats) -> None:
        graph, is_valid = self._graph, self.is_engaged and not self.has_stale_pose
        if graph.is_wanted(self._topic(stream)) and (is_valid or graph.dialect.dvrk == "2.4"):
            pose = graph.dialect.pose(self.name, position, xyzw, is_valid)
            # The dVRK works a stamp out from two clocks, so an old one differs a little each time.
            stamp_ns = self._measured_at_ns + time.time_ns() % STAMP_JITTER_NS
            pose["header"] = graph.dialect.header(f"{self.name}_base", is_valid, stamp_ns)
            graph.publish(self._topic(stream), pose)

    def _interrupt(self, **changes: Any) -> None:
        self._stages.clear()
        self._stop()  # Its idle event still gives the old state.
        self._set(is_busy=False, **changes)

    def _when_ready(self, topic: str, message_type: str, obey: Callable[[Message], None]) -> None:
        def obey_or_drop(message: Message) -> None:
            if self.is_ready:
                obey(message)
            elif (now := time.monotonic()) - self._warned_at >= WARNING_EVERY_S:
                self._warned_at = now
                self._say("warning", f"{topic}, arm not ready")

        self._graph.command(self._topic(topic), message_type, obey_or_drop)

    def _set(self, **changes: Any) -> None:
        vars(self).update(changes)
        self._graph.publish(self._topic("operating_state"), self._state())

    def _state(self) -> Message:
        fields = {"state": self.state, "is_homed": self.is_homed, "is_busy": self.is_busy}
        return {"header": self._graph.dialect.header(), **fields}

    def _say(self, level: str, text: str) -> None:
        self._graph.publish(self._topic(level), {"data": f"{self.name}: {text}"})

    def _topic(self, name: str) -> str:
        return f"/{self.name}/{name}"
