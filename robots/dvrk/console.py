"""Reads the surgeon's console: the master arm, the pedal that drives, and the clutch pedal."""

import threading
from collections.abc import Callable

import numpy as np

from robots.dvrk.crtk import HEADER, Arm, Guard
from robots.dvrk.profile import ConsoleSetup, Profile
from robots.dvrk.rosbridge import Message, Rosbridge
from robots.dvrk.topics import console_topics
from thrifty.arrays import Floats

PRESSED = 1  # 2 is a quick tap, which is over already.
MODE_CHANGE_S = 0.1
_NO_WRENCH = {"force": dict.fromkeys("xyz", 0.0), "torque": dict.fromkeys("xyz", 0.0)}


class Console:
    """Measures how far a person moves the master arm while they press the drive pedal."""

    def __init__(
        self, ros: Rosbridge, profile: Profile, setup: ConsoleSetup, on_pedal: Callable[[], None]
    ) -> None:
        self.setup = setup
        self.master = Arm(ros, profile, setup.master)
        self.is_pedal_down = False
        self._ros = ros
        self._on_pedal = on_pedal
        self._lock = threading.Lock()
        self._is_clutched = False
        self._banked = np.zeros(3)  # Before the clutch was last pressed.
        self._anchor: Floats | None = None
        self._topics = topics = console_topics(profile, setup.master)
        for command in (
            topics.servo_cf,
            topics.gravity_compensation,
            topics.lock_orientation,
            topics.teleoperation,
        ):
            ros.advertise(command)
        ros.subscribe(topics.drive_pedal, self._receive_drive_pedal)
        ros.subscribe(topics.clutch_pedal, self._receive_clutch_pedal)

    def power_up(self, guard: Guard) -> None:
        """Let the master slide but not turn, and keep the dVRK's own teleoperation off the tool."""
        publish, topics = self._ros.publish, self._topics
        guard.send(lambda: publish(topics.teleoperation, {"data": False}))
        self.master.power_up(guard)
        guard.send(lambda: publish(topics.gravity_compensation, {"data": True}))
        guard.send(lambda: publish(topics.servo_cf, {"header": HEADER, "wrench": _NO_WRENCH}))
        # The lock is dropped unless the wrench came first, and topics keep no order between them.
        after = self.master.measured.newest.received_at + MODE_CHANGE_S
        measured = self.master.measured
        guard.wait_for(lambda: measured.newest.received_at > after, 3, "The master has no pose.")
        guard.send(lambda: publish(topics.lock_orientation, measured.newest.orientation))

    def forget_pedal(self) -> None:
        """Treat the pedal as up until its next press, even if a foot is still on it."""
        self.is_pedal_down = False

    def restart_motion(self) -> None:
        with self._lock:
            self._banked = np.zeros(3)
            self._anchor = None if self._is_clutched else self.master.measured.newest.position

    def motion(self) -> Floats:
        """Return the master's motion (3,) since `restart_motion`, scaled for the tool, in [m]."""
        with self._lock:
            return self.setup.scale * self._master_motion()

    def _master_motion(self) -> Floats:
        if self._anchor is None:
            return self._banked
        return np.asarray(self._banked + self.master.measured.newest.position - self._anchor)

    def _receive_drive_pedal(self, message: Message) -> None:
        is_down = message["buttons"][0] == PRESSED
        if is_down and not self.is_pedal_down:
            self.restart_motion()
        self.is_pedal_down = is_down
        self._on_pedal()

    def _receive_clutch_pedal(self, message: Message) -> None:
        with self._lock:
            self._banked = self._master_motion()
            self._is_clutched = message["buttons"][0] == PRESSED
            self._anchor = None if self._is_clutched else self.master.measured.newest.position
