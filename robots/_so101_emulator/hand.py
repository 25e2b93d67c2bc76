"""The emulated hand that moves the leader arm."""

from collections.abc import Callable

import numpy as np

from robots._so101_emulator.bus import Bus
from robots._so101_emulator.kinematics import HIGHEST, LOWEST, REST, to_pose, to_radians
from thrifty.arrays import Floats

TOP_SPEED = 120.0  # In LeRobot's units a second.
RESPONSE_RAD_S = 22.0  # It follows its aim as a critically damped spring of this frequency.


class Hand:
    """Moves the leader smoothly to the pose that `aim` returns, unless a servo's torque is on."""

    def __init__(self, bus: Bus) -> None:
        self.bus = bus
        self.pose: Floats = REST.copy()
        self._speed: Floats = np.zeros_like(REST)
        self.aim: Callable[[], Floats] = lambda: self.pose

    def tick(self, seconds: float) -> None:
        is_driven = [servo.has_torque for servo in self.bus.servos]
        target = np.where(is_driven, to_pose(self.bus.goals_rad()), self.aim())
        way = np.clip(target, LOWEST, HIGHEST) - self.pose
        push = RESPONSE_RAD_S * (RESPONSE_RAD_S * way - 2 * self._speed)
        self._speed = np.clip(self._speed + seconds * push, -TOP_SPEED, TOP_SPEED)
        before = to_radians(self.pose)
        self.pose = self.pose + seconds * self._speed
        angles = to_radians(self.pose)
        self.bus.sense(angles, (angles - before) / seconds, np.zeros_like(angles))
