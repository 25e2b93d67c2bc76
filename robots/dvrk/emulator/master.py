"""The emulated master arm of the surgeon's console."""

import numpy as np

from robots.dvrk.emulator.arm import EmulatedArm
from robots.dvrk.emulator.dialect import Message
from robots.dvrk.emulator.graph import Graph
from thrifty.arrays import Floats


class Master(EmulatedArm):
    """A master arm, which a hand can move only in effort mode with gravity compensation."""

    def __init__(self, graph: Graph) -> None:
        self._position = np.array([-0.18, -0.02, 0.26])
        self._is_in_effort_mode = self._is_compensated = False
        super().__init__(graph, "MTMR")
        graph.event(self._topic("orientation_locked"), "std_msgs/Bool")
        graph.command(self._topic("use_gravity_compensation"), "std_msgs/Bool", self._compensate)
        self._when_ready("body/servo_cf", "geometry_msgs/WrenchStamped", self._apply_wrench)
        self._when_ready("lock_orientation", "geometry_msgs/Quaternion", lambda _: self._lock(True))
        self._when_ready("unlock_orientation", "std_msgs/Empty", lambda _: self._lock(False))

    @property
    def setpoint(self) -> Floats:
        return self._position

    def move_by_hand(self, motion: Floats) -> None:
        if not (self._is_in_effort_mode and self._is_compensated):
            raise ValueError("The master is stiff: it needs gravity compensation and a wrench.")
        self._position = self._position + motion

    def _stop(self) -> None:
        self._is_in_effort_mode = False

    def _compensate(self, message: Message) -> None:
        self._is_compensated = message["data"]

    def _apply_wrench(self, message: Message) -> None:
        self._is_in_effort_mode = True

    def _lock(self, is_locked: bool) -> None:
        if self._is_in_effort_mode:
            self._graph.publish(self._topic("orientation_locked"), {"data": is_locked})
