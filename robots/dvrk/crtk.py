"""Follows, powers up and holds one arm of a dVRK, through the CRTK interface."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from robots.dvrk.profile import Profile
from robots.dvrk.rosbridge import Message, Rosbridge, Topic, stamp_of
from robots.dvrk.topics import arm_topics
from thrifty.arrays import Floats

POSE_EVERY_MS = 20
# The dVRK works each stamp out from two clocks, so that of a repeated pose differs a little.
STAMP_JITTER_S = 0.005
STATE_TIMEOUT_S = 15.0
HOMING_TIMEOUT_S = 90.0
STEADY_S = 0.5  # Homing pauses on the way, and looks finished for a moment.
PAUSE_ANSWER_S = 2.0  # After which a `pause` is taken to be lost.
HEADER = {"frame_id": ""}  # Both versions of ROS then fill in the time.


class Guard(Protocol):
    """Decides whether the arm may still be commanded. Both methods raise once it may not."""

    def send(self, command: Callable[[], None]) -> None: ...

    def wait_for(self, is_met: Callable[[], bool], timeout_s: float, failure: str) -> None: ...


class State(NamedTuple):
    """An arm's CRTK operating state."""

    name: str  # DISABLED, ENABLED, PAUSED or FAULT.
    is_homed: bool
    is_busy: bool


class Pose(NamedTuple):
    """An arm's position and orientation, with the time at which they arrived."""

    position: Floats  # (3,), in [m].
    orientation: Message  # As ROS spells a quaternion.
    received_at: float


class PoseStream:
    """Keeps a topic's newest valid pose. dVRK 2.4 also sends invalid ones, stamped zero."""

    def __init__(self, ros: Rosbridge, topic: Topic, stale_s: float) -> None:
        self.topic = topic
        self.newest = Pose(np.full(3, np.nan), {}, -np.inf)
        self._stale_s = stale_s
        self.stamp = (0, 0)
        ros.subscribe(topic, self._receive, POSE_EVERY_MS)

    @property
    def is_fresh(self) -> bool:
        return time.monotonic() - self.newest.received_at <= self._stale_s

    def _receive(self, message: Message) -> None:
        if "pose" in message:
            place, turn = message["pose"]["position"], message["pose"]["orientation"]
        else:
            place, turn = message["transform"]["translation"], message["transform"]["rotation"]
        numbers = np.array([*(place[a] for a in "xyz"), *(turn[a] for a in "xyzw")], dtype=float)
        stamp = stamp_of(message)
        change_s = stamp[0] - self.stamp[0] + (stamp[1] - self.stamp[1]) / 1e9
        if any(stamp) and abs(change_s) > STAMP_JITTER_S and np.isfinite(numbers).all():
            self.stamp = stamp
            self.newest = Pose(numbers[:3], turn, time.monotonic())


class Arm:
    """One arm of the dVRK, with its operating state and its measured pose."""

    def __init__(self, ros: Rosbridge, profile: Profile, name: str) -> None:
        self.name = name
        self.state = State("UNKNOWN", is_homed=False, is_busy=False)
        self.last_error = ""
        self._pause_due_at = -math.inf
        self._ros = ros
        self._topics = topics = arm_topics(profile, name)
        self.measured = PoseStream(ros, topics.measured_cp, profile.limits.stale_pose_s)
        ros.subscribe(topics.operating_state, self._receive_state)
        ros.subscribe(topics.error, self._receive_error)
        for command in filter(None, (topics.state_command, topics.hold)):
            ros.advertise(command)

    def fetch_state(self) -> None:
        """Ask for the state, since a late subscriber may get no event, or several old ones."""
        self._receive_state(self._ros.call(self._topics.operating_state.name)["operating_state"])

    def fault(self) -> str | None:
        """Return why this arm cannot be relied on now, or None."""
        state = self.state
        if state.name != "ENABLED" or not state.is_homed:
            what = state.name if state.name != "ENABLED" else "not homed"
            return f"{self.name} is {'in ' * (what == 'FAULT')}{what}.{self.explanation}"
        if not self.measured.is_fresh:
            return f"The pose on {self.measured.topic.name} is stale."
        return None

    @property
    def explanation(self) -> str:
        return f" It says: {self.last_error}" if self.last_error else ""

    def power_up(self, guard: Guard) -> None:
        """Enable and home the arm, with the commands that every dVRK version accepts."""
        # A `pause` that is still on its way would land after the choice not to `resume`.
        guard.wait_for(
            lambda: self.state.name != "ENABLED" or time.monotonic() > self._pause_due_at,
            math.inf,
            "",
        )
        self.last_error = ""  # One from before is no news, and may be a replay.
        for state, command, result in (
            ("FAULT", "disable", "DISABLED"),
            ("PAUSED", "resume", "ENABLED"),
            ("DISABLED", "enable", "ENABLED"),
        ):
            if self.state.name == state:
                self._change_state(guard, command, result)
        if self.state.is_homed:
            timeout_s, steady_s = STATE_TIMEOUT_S / 5, 0.0
        else:
            guard.send(lambda: self._command("home"))
            timeout_s, steady_s = HOMING_TIMEOUT_S, STEADY_S
        unready_at = time.monotonic()

        def is_ready() -> bool:
            nonlocal unready_at
            if self.state.is_busy or self.fault():
                unready_at = time.monotonic()
                return self.state.name == "FAULT"  # Waiting will not mend it.
            return time.monotonic() - unready_at >= steady_s

        failure = f"{self.name} is busy, or gives no valid {self.measured.topic.name}."
        guard.wait_for(is_ready, timeout_s, f"{failure} Check that it has a tool.")

    def hold(self) -> None:
        """Stop the arm with `hold`, or with `pause` where `hold` is missing or would be ignored."""
        if self._topics.hold and self.state.is_homed and self.measured.is_fresh:
            self._ros.publish(self._topics.hold, {})
        elif self.state.name == "ENABLED":
            self._pause_due_at = time.monotonic() + PAUSE_ANSWER_S
            self._command("pause")

    def _change_state(self, guard: Guard, command: str, result: str) -> None:
        guard.send(lambda: self._command(command))
        guard.wait_for(
            lambda: self.state.name == result and not self.state.is_busy,
            STATE_TIMEOUT_S,
            f"{self.name} did not obey `{command}`. Is an emergency stop pressed?",
        )

    def _command(self, word: str) -> None:
        self._ros.publish(self._topics.state_command, {"header": HEADER, "string": word})

    def _receive_state(self, message: Message) -> None:
        self.state = State(f"{message['state']:.20}", message["is_homed"], message["is_busy"])

    def _receive_error(self, message: Message) -> None:
        self.last_error = f"{message['data']:.200}"
