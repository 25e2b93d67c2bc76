"""The emulated patient-side arm. Moves are straight in joint space, as the real one's are."""

import math
import time
from typing import Literal, NamedTuple

import numpy as np

from robots.dvrk.emulator import geometry
from robots.dvrk.emulator.arm import EmulatedArm
from robots.dvrk.emulator.dialect import Message
from robots.dvrk.emulator.graph import Graph
from thrifty.arrays import Floats

CANNULA_WARNING = "Cartesian control needs the tool to be past the cannula"


class _Trajectory(NamedTuple):
    start: Floats
    goal: Floats
    jaws: tuple[float, float]  # Their angle at the start and at the goal.
    began_at: float
    duration_s: float


class Psm(EmulatedArm):
    """A patient-side manipulator with three joints and a pair of jaws."""

    def __init__(self, graph: Graph, position: Floats) -> None:
        self.moves = 0
        self.has_no_solutions = False
        self.is_stalled = False  # Its moves seem to finish, but the tool stays behind.
        self._joints = self._real_joints = self._solve(position)
        self._trajectory: _Trajectory | None = None
        self._ratio = 1.0
        self.jaw = 0.0  # The setpoint of the jaws' angle, in [rad].
        self._jaw_goal = 0.0  # Of the last trajectory. Homing leaves it at zero.
        self.base_shift = np.zeros(3)  # What the base frame adds to every position.
        self._control: Literal["position", "joint moves", "cartesian"] = "position"
        self._has_warned_of_cannula = False
        super().__init__(graph, "PSM1")
        graph.event(self._topic("goal_reached"), "std_msgs/Bool")
        for stream in ("measured_js", "jaw/setpoint_js"):
            graph.stream(self._topic(stream), "sensor_msgs/JointState")
        for stream in ("local/measured_cp", "local/setpoint_cp"):
            graph.stream(self._topic(stream), graph.dialect.pose_type)
        self._when_ready("jaw/move_jp", "sensor_msgs/JointState", self._move_jaws)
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
        """Move the tool as a person does with the arm's clutch button, which makes it busy."""
        self._place_by_hand(self._solve(self.measured + motion))

    def insert_by_hand(self, depth_m: float) -> None:
        self._place_by_hand(np.append(self._joints[:2], depth_m))

    def servo_jaws(self, angle: float) -> None:
        """Set the jaws as the dVRK's own teleoperation does, which leaves their goal as it was."""
        self._stop()
        self.jaw = angle

    def _place_by_hand(self, joints: Floats) -> None:
        self._stop()
        self._set(is_busy=True)
        self._joints = self._real_joints = joints
        self._stages.extend([{}, {"is_busy": False}])

    def tick(self) -> None:
        if trajectory := self._trajectory:
            done = min(1.0, (time.monotonic() - trajectory.began_at) / trajectory.duration_s)
            share = 2 * done**2 if done < 0.5 else 1 - 2 * (1 - done) ** 2
            self._joints = trajectory.start + share * (trajectory.goal - trajectory.start)
            self.jaw = float(np.interp(share, (0, 1), trajectory.jaws))
            if done == 1:
                self._finish(has_reached=True)
        if not self.is_stalled:
            self._real_joints = self._joints
        super().tick()
        self._stream_joints("measured_js", ["yaw", "pitch", "insertion"], self._real_joints)
        self._stream_joints("jaw/setpoint_js", ["jaw"], np.array([self.jaw]))

    def _stream_poses(self, stream: str, position: Floats) -> None:
        self._stream_pose(stream, position + self.base_shift, self.orientation)
        if self._graph.is_wanted(self._topic(local := f"local/{stream}")):
            self._stream_pose(local, *geometry.to_local(position, self.orientation))

    def _stream_joints(self, stream: str, names: list[str], positions: Floats) -> None:
        if self.is_engaged and self._graph.is_wanted(topic := self._topic(stream)):
            numbers = {"position": positions.tolist(), "velocity": [], "effort": []}
            header = self._graph.dialect.header()
            self._graph.publish(topic, {"header": header, "name": names, **numbers})

    def _move(self, message: Message) -> None:
        self.moves += 1
        self._enter_cartesian_control()
        if (goal := self._goal(message)) is None:
            self._finish(has_reached=False)
        elif self._control == "position":
            self._set(is_busy=True)  # And it stays so, as nothing runs the trajectory.
        else:
            # Only dVRK 2.4 takes the jaws along, to the goal of their last trajectory.
            self._start(goal, self._jaw_goal if self._graph.dialect.dvrk == "2.4" else self.jaw)

    def _move_jaws(self, message: Message) -> None:
        if self._control == "position":
            self._control = "joint moves"
        if message["position"]:
            self._jaw_goal = message["position"][0]
            self._start(self._trajectory.goal if self._trajectory else self._joints, self._jaw_goal)

    def _enter_cartesian_control(self) -> None:
        """Inside the cannula this fails with one warning, and the last kind of control stays."""
        if self._joints[2] >= geometry.CANNULA_M:
            self._control, self._has_warned_of_cannula = "cartesian", False
        elif not self._has_warned_of_cannula:
            self._has_warned_of_cannula = True
            self._say("warning", CANNULA_WARNING)

    def _start(self, goal: Floats, jaw: float) -> None:
        longest = (
            float((abs(goal - self._joints) / geometry.JOINT_LIMITS_PER_S).max()) / self._ratio
        )
        duration_s = max(2 * math.sqrt(longest), 2 * longest, 0.01)
        was_moving = self._trajectory is not None
        jaws = self.jaw, jaw
        self._trajectory = _Trajectory(self._joints, goal, jaws, time.monotonic(), duration_s)
        if not was_moving:
            self._set(is_busy=True)

    def _servo(self, message: Message) -> None:
        self._stop()
        self._enter_cartesian_control()
        if (goal := self._goal(message)) is None or self._control != "cartesian":
            return
        is_lenient = self._graph.dialect.dvrk == "2.4"
        tolerances = (0.5, 0.5, 0.05) if is_lenient else (math.radians(20), math.radians(20), 0.02)
        if (abs(goal - self._real_joints) > tolerances).any():
            self.trip("PID tracking error")
        else:
            self._joints = goal

    def _goal(self, message: Message) -> Floats | None:
        place, turn = (message.get("pose") or message["transform"]).values()
        joints = geometry.joints_for(np.array(list(place.values())) - self.base_shift)
        length = math.hypot(*turn.values())
        if joints is None or not length > 0 or self.has_no_solutions:
            self._say("error", "unable to solve inverse kinematics")
            return None
        self.orientation = np.array(list(turn.values())) / length
        return joints

    def _stop(self) -> None:
        self._control = "position"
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
