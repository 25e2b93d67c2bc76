"""The emulated patient-side arm. Moves are straight in joint space, as the real one's are."""

import math
import time
from typing import NamedTuple

import numpy as np

from robots.dvrk.emulator import geometry
from robots.dvrk.emulator.arm import EmulatedArm
from robots.dvrk.emulator.dialect import Message
from robots.dvrk.emulator.graph import Graph
from thrifty.arrays import Floats


class _Trajectory(NamedTuple):
    start: Floats
    goal: Floats
    began_at: float
    duration_s: float


class Psm(EmulatedArm):
    def __init__(self, graph: Graph, position: Floats) -> None:
        self.moves = 0
        self.has_no_solutions = False
        self.is_stalled = False  # Its moves seem to finish, but the tool stays behind.
        self._joints = self._real_joints = self._solve(position)
        self._trajectory: _Trajectory | None = None
        self._ratio = 1.0
        super().__init__(graph, "PSM1")
        graph.event(self._topic("goal_reached"), "std_msgs/Bool")
        graph.stream(self._topic("measured_js"), "sensor_msgs/JointState")
        graph.command(self._topic("trajectory_j/set_ratio"), "std_msgs/Float64", self._set_ratio)
        self._when_ready("move_cp", graph.dialect.pose_type, self._move)
        self._when_ready("servo_cp", graph.dialect.pose_type, self._servo)

    @property
    def setpoint(self) -> Floats:
        return geometry.position_at(self._joints)

    @property
    def measured(self) -> Floats:
        return geometry.position_at(self._real_joints)

    def move_by_hand(self, motion: Floats) -> None:
        """With the arm's own clutch button, which makes it busy."""
        joints = self._solve(self.measured + motion)
        self._stop()
        self._set(is_busy=True)
        self._joints = self._real_joints = joints
        self._stages.extend([{}, {"is_busy": False}])

    def tick(self) -> None:
        if trajectory := self._trajectory:
            done = min(1.0, (time.monotonic() - trajectory.began_at) / trajectory.duration_s)
            share = 2 * done**2 if done < 0.5 else 1 - 2 * (1 - done) ** 2
            self._joints = trajectory.start + share * (trajectory.goal - trajectory.start)
            if done == 1:
                self._finish(has_reached=True)
        if not self.is_stalled:
            self._real_joints = self._joints
        super().tick()
        if self.is_engaged and self._graph.is_wanted(topic := self._topic("measured_js")):
            names, header = ["yaw", "pitch", "insertion"], self._graph.dialect.header()
            numbers = {"position": self._real_joints.tolist(), "velocity": [], "effort": []}
            self._graph.publish(topic, {"header": header, "name": names, **numbers})

    def _move(self, message: Message) -> None:
        self.moves += 1
        if (goal := self._goal(message)) is None:
            self._finish(has_reached=False)
            return
        longest = (
            float((abs(goal - self._joints) / geometry.JOINT_LIMITS_PER_S).max()) / self._ratio
        )
        duration_s = max(2 * math.sqrt(longest), 2 * longest, 0.01)
        was_moving = self._trajectory is not None
        self._trajectory = _Trajectory(self._joints, goal, time.monotonic(), duration_s)
        if not was_moving:
            self._set(is_busy=True)

    def _servo(self, message: Message) -> None:
        self._stop()
        if (goal := self._goal(message)) is None:
            return
        is_lenient = self._graph.dialect.dvrk == "2.4"
        tolerances = (0.5, 0.5, 0.05) if is_lenient else (math.radians(20), math.radians(20), 0.02)
        if (abs(goal - self._real_joints) > tolerances).any():
            self.trip("PID tracking error")
        else:
            self._joints = goal

    def _goal(self, message: Message) -> Floats | None:
        place, turn = (message.get("pose") or message["transform"]).values()
        joints = geometry.joints_for(np.array(list(place.values())))
        length = math.hypot(*turn.values())
        if joints is None or not length > 0 or self.has_no_solutions:
            self._say("error", "unable to solve inverse kinematics")
            return None
        self.orientation = np.array(list(turn.values())) / length
        return joints

    def _stop(self) -> None:
        if self._trajectory:
            self._finish(has_reached=False)

    def _finish(self, has_reached: bool) -> None:
        self._trajectory = None
        self._graph.publish(self._topic("goal_reached"), {"data": has_reached})
        self._set(is_busy=False)

    def _set_ratio(self, message: Message) -> None:
        if 0 < message["data"] <= 1:
            self._ratio = message["data"]

    @staticmethod
    def _solve(position: Floats) -> Floats:
        if (joints := geometry.joints_for(position)) is None:
            raise ValueError("The arm cannot be there.")
        return joints
