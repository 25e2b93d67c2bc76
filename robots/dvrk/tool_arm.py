"""The patient-side arm, which holds the tool, and the progress of its one move."""

import math
import time
from dataclasses import dataclass

from robots.dvrk.base_frame import BaseFrame
from robots.dvrk.crtk import HEADER, POSE_EVERY_MS, Arm, Guard, PoseStream
from robots.dvrk.profile import Profile
from robots.dvrk.rosbridge import Message, Rosbridge, Topic, stamp_of
from robots.dvrk.topics import jaw_topics, local_setpoint_topic, tool_topics, warning_topic
from thrifty.arrays import Floats

# From the remote centre to the tool's tip. The dVRK wants the wrist 45 mm out, and the tip that it
# reports is up to 11.2 mm beyond the wrist.
MIN_REACH_M = 0.057
JAW_TOLERANCE_RAD = math.radians(1)
ANSWER_S = 5.0
_REFUSALS = ("cannula", "not ready")  # Words of the warnings that a command was not obeyed.


@dataclass
class Move:
    """The progress of one move. Only events after its command count, as old ones look alike."""

    has_started: bool = False
    has_ended: bool = False
    has_failed: bool = False


class ToolArm(Arm):
    """The patient-side arm, which takes one Cartesian move at a time and keeps its grip."""

    def __init__(self, ros: Rosbridge, profile: Profile) -> None:
        self.move = Move()
        super().__init__(ros, profile, profile.arm)
        self._uses_transforms = profile.is_before_2_2
        self._tool_topics = topics = tool_topics(profile)
        self.setpoint = PoseStream(ros, topics.setpoint_cp, profile.limits.stale_pose_s)
        ros.subscribe(topics.goal_reached, self._receive_goal_reached)
        self.base_frame = BaseFrame(
            ros, local_setpoint_topic(profile), profile.limits.stale_pose_s, self.setpoint
        )
        self._jaw_topics = jaws = jaw_topics(profile)
        self._jaw = self._kept_jaw = math.nan  # Setpoints of the jaws' angle, in [rad].
        self._jaw_received_at = -math.inf
        ros.subscribe(jaws.setpoint_js, self._receive_jaw, POSE_EVERY_MS)
        ros.subscribe(warning_topic(profile), self._receive_warning)
        for command in (topics.move_cp, topics.set_ratio, jaws.move_jp):
            ros.advertise(command)

    def cannula_fault(self, goal: Floats | None = None) -> str | None:
        """Return a fault if the tool is, or at `goal` would be, too far inside the cannula."""
        if goal is None:
            reach_m = math.hypot(*self.base_frame.newest.position)
        else:
            reach_m = math.dist(goal, self.base_frame.transform_local_to_base[:3, 3])
        if not reach_m < MIN_REACH_M:
            return None
        return (
            f"The tool {'is' if goal is None else 'would be'} only {reach_m * 1000:.0f} mm from"
            f" the remote centre, in the cannula. Insert it past {MIN_REACH_M * 1000:.0f} mm."
        )

    def jaw_fault(self) -> str | None:
        if abs(self._jaw - self._kept_jaw) > JAW_TOLERANCE_RAD:
            return f"Something else has moved the jaws of {self.name}."
        return None

    def wait_for_streams(self, guard: Guard) -> None:
        """Wait until the setpoints and the base frame are all newer than this call."""
        now, setpoint, frame = time.monotonic(), self.setpoint, self.base_frame
        for topic, has_come in (
            (setpoint.topic, lambda: setpoint.newest.received_at > now),
            (frame.topic, lambda: frame.found_at > now),
            (self._jaw_topics.setpoint_js, lambda: self._jaw_received_at > now),
        ):
            guard.wait_for(has_come, ANSWER_S, f"No steady value arrives on {topic.name}.")

    def keep_jaws(self, guard: Guard) -> None:
        """Make the jaws' setpoint their goal, as dVRK 2.4 sends them there with every `move_cp`.

        Their measured angle would loosen the grip, which is a setpoint that the cable keeps them
        from reaching.
        """
        self._kept_jaw = self._jaw
        goal = {"header": HEADER, "position": [self._kept_jaw]}
        guard.send(lambda: self._start(self._jaw_topics.move_jp, goal))
        failure = f"{self.name} did not obey {self._jaw_topics.move_jp.name}."
        guard.wait_for(lambda: self.move.has_ended or self.move.has_failed, ANSWER_S, failure)
        guard.wait_for(lambda: self.move.has_ended, 1, failure + self.explanation)

    def set_speed_ratio(self, ratio: float) -> None:
        self._ros.publish(self._tool_topics.set_ratio, {"data": ratio})

    def start_move(self, position: Floats, orientation: Message) -> None:
        """Send a whole pose with `move_cp`. A field that was left out would be taken as zero."""
        place = dict(zip("xyz", position.tolist(), strict=True))
        if self._uses_transforms:
            goal = {"transform": {"translation": place, "rotation": orientation}}
        else:
            goal = {"pose": {"position": place, "orientation": orientation}}
        self._start(self._tool_topics.move_cp, {"header": HEADER, **goal})

    def _start(self, topic: Topic, goal: Message) -> None:
        self.move, self.last_error = Move(), ""
        self._ros.publish(topic, goal)

    def _receive_jaw(self, message: Message) -> None:
        if any(stamp_of(message)) and math.isfinite(angle := message["position"][0]):
            self._jaw, self._jaw_received_at = angle, time.monotonic()

    def _receive_warning(self, message: Message) -> None:
        if any(words in message["data"] for words in _REFUSALS):
            self.last_error = self.last_error or f"{message['data']:.200}"  # An error says more.
            self.move.has_failed = True

    def _receive_state(self, message: Message) -> None:
        super()._receive_state(message)
        move = self.move
        move.has_started |= self.state.is_busy
        move.has_ended |= move.has_started and not self.state.is_busy

    def _receive_goal_reached(self, message: Message) -> None:
        self.move.has_failed |= not message["data"]
