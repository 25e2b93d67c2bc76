"""Guards every command to the arm, which moves only between being armed and the first fault."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, NoReturn

import numpy as np

from robots.dvrk.base_frame import CalibratedFrame
from robots.dvrk.envelope import Envelope, UnsafeError
from robots.dvrk.rig import Rig
from robots.dvrk.rosbridge import LOST, Message, RosError
from thrifty.arrays import Floats, Image
from thrifty.errors import ThriftyError

logger = logging.getLogger(__name__)

CHECK_S = 0.01
SETTLE_S = 0.5  # For the measured pose to reach a goal after the trajectory has.
# A hold can overtake the move that it should end, or be lost, so a busy arm gets it again.
INSIST_S, INSIST_EVERY_S = 2.0, 0.1
NO_MOVE_M = 1e-5


class HeldError(ThriftyError):
    """The arm is held, and what was asked for did not finish."""


class Interlock:
    """Arms, moves and holds one rig. `on_hold` is called, on any thread, after each hold."""

    def __init__(
        self,
        rig: Rig,
        envelope: Envelope,
        on_hold: Callable[[str], None],
        frame: CalibratedFrame | None = None,
    ) -> None:
        self.rig = rig
        self.envelope = envelope
        self.state: Literal["held", "arming", "armed"] = "held"
        self._limits = rig.profile.limits
        self._on_hold = on_hold
        self._frame = frame or CalibratedFrame()
        self._lock = threading.Lock()  # Around every command, so that none follows a hold.
        self._one_at_a_time = threading.Lock()
        self._outside_fault: Callable[[], str | None] = lambda: None
        self._cause = "Nobody has armed it."
        self._held_at = -math.inf
        self._path = (np.zeros(3), np.zeros(3))  # Of the move under way, or twice the last goal.
        self._orientation: Message = {}
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()

    @property
    def position(self) -> Floats:
        """The tool's last goal. Steps start here, so errors of measurement never add up."""
        return self._path[1]

    def permit(self, outside_fault: Callable[[], str | None]) -> None:
        """Record a person's permission to arm, until `outside_fault` or the rig reports a fault."""
        with self._lock:
            if self.state == "held":
                self.state, self._outside_fault = "arming", outside_fault

    def arm(self) -> None:
        """Power up and check everything, after `permit`. Raises `HeldError` if a check fails."""
        arm = self.rig.arm
        with self._holding_on_error():
            self.rig.power_up(self)
            self._frame.settle(arm.base_frame.transform_local_to_base)
            if cause := arm.cannula_fault() or self._frame_fault():
                self._fail(cause)
            arm.keep_jaws(self)
            self.rig.camera.capture()
            position, self._orientation, _ = arm.setpoint.newest
            self._path = position, position
            if cause := self._fault():
                self._fail(cause)
            self.envelope.check_start(position)
        if console := self.rig.console:
            console.forget_pedal()
        self.send(lambda: setattr(self, "state", "armed"))

    def hold(self, cause: str, insist: bool = False) -> None:
        """Stop the arm and record why. If it is held already, do nothing without `insist`."""
        with self._lock:
            if self.state == "held" and not insist:
                return
            self.state, self._cause, self._held_at = "held", cause, time.monotonic()
            self.rig.hold()
        logger.warning("The arm is held. %s", cause)
        self._on_hold(cause)

    def move(self, step: object) -> None:
        """Take one step that the envelope allows, and return at rest. Raises `HeldError`."""
        if not self._one_at_a_time.acquire(blocking=False):
            self._fail("A move was asked for during another.")
        try:
            with self._holding_on_error():
                if self.state != "armed":
                    raise HeldError(self._cause)
                goal = self.envelope.goal(self.position, step)
                if (length := math.dist(self.position, goal)) > NO_MOVE_M:
                    # Slowly by waiting afterwards, so that no move starts long after its key.
                    rested_at = time.monotonic() + length / self._limits.speed_m_s
                    self._go_to(goal)
                    self.wait_for(lambda: time.monotonic() >= rested_at, math.inf, "")
        finally:
            self._one_at_a_time.release()

    def capture(self) -> Image:
        with self._holding_on_error():
            return self.rig.camera.capture()

    def send(self, command: Callable[[], None]) -> None:
        if self.state != "held" and (cause := self._outside_fault()):
            self._fail(cause)
        with self._lock:
            if self.state == "held":
                raise HeldError(self._cause)
            command()

    def wait_for(self, is_met: Callable[[], bool], timeout_s: float, failure: str) -> None:
        deadline = time.monotonic() + timeout_s
        while self.state != "held" and not is_met():
            if time.monotonic() > deadline:
                self._fail(failure)
            time.sleep(CHECK_S)
        if self.state == "held":
            raise HeldError(self._cause)

    def _go_to(self, goal: Floats) -> None:
        arm, limits = self.rig.arm, self._limits
        if cause := self._fault() or arm.cannula_fault(goal):
            self._fail(cause)
        self._path = self.position, goal
        self.send(lambda: arm.start_move(goal, self._orientation))
        move, late = arm.move, "The arm missed its goal: it did not move, or not in time."
        self.wait_for(lambda: move.has_ended or move.has_failed, limits.move_timeout_s, late)
        ended_at = time.monotonic()

        def is_settled() -> bool:
            position, _, received_at = arm.measured.newest
            is_there = math.dist(position, goal) <= limits.tolerance_m
            return received_at > ended_at and (is_there or move.has_failed)

        short = "The arm missed its goal: it stopped somewhere else."
        self.wait_for(is_settled, SETTLE_S + limits.stale_pose_s, short)
        if move.has_failed:
            self._fail(arm.fault() or f"The arm missed its goal.{arm.explanation}")
        self._path = goal, goal

    def _fault(self) -> str | None:
        arm, path = self.rig.arm, self._path
        if cause := self.rig.fault() or self._frame_fault() or arm.jaw_fault():
            return cause
        if (gap := _distance_to(path, arm.measured.newest.position)) > self._limits.tolerance_m:
            if path is self._path:  # Or a move began meanwhile, and the pose belongs to that.
                return f"The tool is {gap * 1000:.1f} mm from where it was sent."
        elif arm.state.is_busy and path[0] is path[1] and path is self._path:
            return f"Something else is moving {arm.name}."
        return None

    def _frame_fault(self) -> str | None:
        arm, calibrated = self.rig.arm, self._frame.transform_local_to_base
        if not arm.base_frame.is_fresh:
            return f"The pose on {arm.base_frame.topic.name} is stale."
        shift_m = 0 if calibrated is None else arm.base_frame.distance_from(calibrated)
        if shift_m <= self._limits.tolerance_m:
            return None
        return (
            f"The base frame of {arm.name} has moved by {shift_m * 1000:.0f} mm, as when the"
            " endoscope moves. Move it back, or restart the gateway with --calibrate."
        )

    def _watch(self) -> None:
        insisted_at = -math.inf
        while self.rig.is_open:
            now, state = time.monotonic(), self.state
            if state != "held":
                if cause := self._outside_fault() or (state == "armed" and self._fault()):
                    self.hold(cause)
            elif now - self._held_at < INSIST_S and now - insisted_at > INSIST_EVERY_S:
                insisted_at = now
                with self._lock:
                    if self.state == "held" and self.rig.arm.state.is_busy:
                        self.rig.hold()
            time.sleep(CHECK_S)
        self.hold(LOST)

    @contextmanager
    def _holding_on_error(self) -> Iterator[None]:
        try:
            yield
        except (RosError, UnsafeError) as error:
            self._fail(str(error))

    def _fail(self, cause: str) -> NoReturn:
        self.hold(cause)
        raise HeldError(self._cause)


def _distance_to(path: tuple[Floats, Floats], point: Floats) -> float:
    start, end = path
    step = end - start
    along = np.clip((point - start) @ step / max(step @ step, NO_MOVE_M**2), 0, 1)
    return math.dist(start + along * step, point)
