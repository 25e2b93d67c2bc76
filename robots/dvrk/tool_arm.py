"""The patient-side arm, which holds the tool, and the progress of its one move."""

from dataclasses import dataclass

from robots.dvrk.crtk import HEADER, Arm, PoseStream
from robots.dvrk.profile import Profile
from robots.dvrk.rosbridge import Message, Rosbridge
from robots.dvrk.topics import tool_topics
from thrifty.arrays import Floats


@dataclass
class Move:
    """Only events that come after its command count: a latched one looks just the same."""

    has_started: bool = False
    has_ended: bool = False
    has_failed: bool = False


class ToolArm(Arm):
    def __init__(self, ros: Rosbridge, profile: Profile) -> None:
        self.move = Move()
        super().__init__(ros, profile, profile.arm)
        self._uses_transforms = profile.is_before_2_2
        self._tool_topics = topics = tool_topics(profile)
        self.setpoint = PoseStream(ros, topics.setpoint_cp, profile.limits.stale_pose_s)
        ros.subscribe(topics.goal_reached, self._receive_goal_reached)
        ros.advertise(topics.move_cp)
        ros.advertise(topics.set_ratio)

    def set_speed_ratio(self, ratio: float) -> None:
        self._ros.publish(self._tool_topics.set_ratio, {"data": ratio})

    def start_move(self, position: Floats, orientation: Message) -> None:
        """Always a whole pose, as a field that is left out would be taken as zero."""
        place = dict(zip("xyz", position.tolist(), strict=True))
        if self._uses_transforms:
            goal = {"transform": {"translation": place, "rotation": orientation}}
        else:
            goal = {"pose": {"position": place, "orientation": orientation}}
        self.move, self.last_error = Move(), ""
        self._ros.publish(self._tool_topics.move_cp, {"header": HEADER, **goal})

    def _receive_state(self, message: Message) -> None:
        super()._receive_state(message)
        move = self.move
        move.has_started |= self.state.is_busy
        move.has_ended |= move.has_started and not self.state.is_busy

    def _receive_goal_reached(self, message: Message) -> None:
        self.move.has_failed |= not message["data"]
