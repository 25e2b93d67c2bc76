"""Connects and disconnects a LeRobot robot or leader with no prompt, no fall and no lurch.

LeRobot expects an arm that lies at rest, with a person at the keyboard. Its `connect()` turns the
torque off, and on again towards whatever goal the servos last had, and its `disconnect()` turns
the torque off. So a few of its methods are replaced here, on the one object and never its class.
"""

import contextlib
import inspect
import io
import logging
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest.mock import patch

from robots._text import cause
from thrifty.errors import ThriftyError

logger = logging.getLogger(__name__)

# Connecting takes about a hundred packets, and LeRobot gives up if one of them is lost.
RETRIES = 5
_RETRIED = ("ping", "read", "write", "sync_read", "enable_torque", "disable_torque")


@dataclass(frozen=True)
class Arm:
    """A robot or leader with one motor bus, or one side of one that has two."""

    owner: Any
    prefix: str  # Of its joints' names, such as "left_".

    @property
    def bus(self) -> Any:
        return getattr(self.owner, "bus", None)

    @property
    def is_serial(self) -> bool:
        """Whether it has Feetech or Dynamixel servos, whose registers are known here."""
        return hasattr(self.bus, "resolution")

    def key(self, motor: str) -> str:
        return f"{self.prefix}{motor}.pos"

    def setting(self, name: str) -> Any:
        return getattr(getattr(self.owner, "config", None), name, None)

    def limp_motors(self) -> list[str]:
        torques = self.bus.sync_read("Torque_Enable", normalize=False, num_retry=RETRIES)
        return [motor for motor, is_on in torques.items() if not is_on]


class Device:
    """Wraps LeRobot's `Robot` if `role` is "robot", or else its `Teleoperator`."""

    def __init__(self, lerobot: Any, role: str, flags: Mapping[str, str]) -> None:
        self.lerobot, self.role = lerobot, role
        self.name = "robot" if role == "robot" else "leader"
        self.arms = _arms_of(lerobot, "")
        self.is_serial = all(arm.is_serial for arm in self.arms)
        self.flags = shlex.join(  # Those that LeRobot's other commands need to find it.
            f"--{flag}={value}"
            for flag, value in flags.items()
            if flag.startswith(f"{role}.") and ".cameras" not in flag
        )
        self._unconfigured: set[str] = set()  # Prefixes of arms on which `configure()` broke off.
        for arm in self.arms:  # A leader's too, since its port may be the robot's by mistake.
            _keep_torque(arm)

    @property
    def keeps_torque(self) -> bool:
        """Whether its class is known to leave it holding when it disconnects."""
        return all(
            arm.is_serial or arm.setting("disable_torque_on_disconnect") is False
            for arm in self.arms
        )

    def connect(self, only_look: bool = False) -> None:
        """Connect, or raise `ThriftyError`. With `only_look`, no serial servo is written to."""
        self.disconnect()
        with self._failing_clearly(), contextlib.ExitStack() as replaced:
            for arm in (arm for arm in self.arms if arm.is_serial):
                configure = partial(self._configure, arm, arm.owner.configure, only_look)
                replaced.enter_context(patch.object(arm.owner, "configure", configure))
            takes_flag = "calibrate" in inspect.signature(self.lerobot.connect).parameters
            self.lerobot.connect(**({"calibrate": False} if takes_flag else {}))
            if not self.lerobot.is_calibrated:
                raise ThriftyError(f"The {self.name} is not calibrated. {self._calibrate}.")

    @contextlib.contextmanager
    def buses(self) -> Iterator[list[Arm]]:
        """Open the serial buses alone, which writes nothing to them and starts no camera."""
        with self._failing_clearly():
            for arm in self.arms:
                arm.bus.connect()
            yield self.arms
        self.disconnect()

    def disconnect(self) -> None:
        """Close whatever is open, even after a `connect()` that got halfway."""
        parts = [self.lerobot]
        for arm in self.arms:
            parts += [arm.bus, *getattr(arm.owner, "cameras", {}).values()]
        for part in parts:
            try:
                if getattr(part, "is_connected", False):
                    part.disconnect()
            except Exception as error:  # Its cable may be out.
                logger.debug("Cannot disconnect %s. %s", part, cause(error))

    def check_calibration(self, arm: Arm) -> None:
        path = arm.owner.calibration_fpath
        if not arm.bus.calibration:
            raise ThriftyError(
                f"The {self.name} has no calibration file {path}. Check --{self.role}.id."
                f" {self._calibrate}."
            )
        if not arm.bus.is_calibrated:
            raise ThriftyError(
                f"The servos on {arm.bus.port} hold another calibration than {path}. Check that"
                f" this port is the {self.name}'s. {self._calibrate}, and press Enter to keep the"
                " file."
            )

    def servo_goals(self) -> dict[str, float]:
        """Return the goal that each serial servo has now, by the name of its joint."""
        return {
            arm.key(motor): goal
            for arm in self.arms
            if arm.is_serial
            for motor, goal in arm.bus.sync_read("Goal_Position", num_retry=RETRIES).items()
        }

    @property
    def _calibrate(self) -> str:
        return f"To calibrate it, support it and run `lerobot-calibrate {self.flags}`"

    def _configure(self, arm: Arm, configure: Callable[[], None], only_look: bool) -> None:
        self.check_calibration(arm)
        if only_look:
            return
        if self.role != "robot":
            configure()
            return
        if limp := arm.limp_motors():
            places = arm.bus.sync_read("Present_Position", limp, normalize=False)
            for motor, place in places.items():  # Unlike a sync write, each is acknowledged.
                arm.bus.write("Goal_Position", motor, place, normalize=False)
        if len(limp) == len(arm.bus.motors) or arm.prefix in self._unconfigured:
            self._unconfigured.add(arm.prefix)
            configure()
            self._unconfigured.remove(arm.prefix)
        else:  # It holds a pose, from which `configure()` would let it drop.
            logger.info("The servos on %s hold a pose, so they keep their settings.", arm.bus.port)
            if limp:
                arm.bus.enable_torque(limp)

    @contextlib.contextmanager
    def _failing_clearly(self) -> Iterator[None]:
        """Retry lost packets and refuse prompts within the block. On failure, close everything."""
        try:
            with contextlib.ExitStack() as replaced:
                replaced.enter_context(patch.object(sys, "stdin", io.StringIO()))
                for bus in (arm.bus for arm in self.arms if arm.is_serial):
                    for name in _RETRIED:
                        retried = partial(getattr(bus, name), num_retry=RETRIES)
                        replaced.enter_context(patch.object(bus, name, retried))
                yield
        except BaseException as error:
            self.disconnect()
            if isinstance(error, ThriftyError) or not isinstance(error, Exception):
                raise
            raise ThriftyError(f"Cannot connect the {self.name}. {self._why(error)}") from error

    def _why(self, error: Exception) -> str:
        if isinstance(error, EOFError):
            return f"Its class asks a question at the keyboard. {self._calibrate}."
        text = str(error).partition("Full expected motor list")[0]
        if missing := re.findall(r"- (\d+) \(expected model", text):
            return (
                f"No servo answers to the ids {', '.join(missing)}. Check its power supply and the"
                f" cables between its servos. New servos need `lerobot-setup-motors {self.flags}`."
            )
        is_port = isinstance(error.__cause__, OSError)  # Such as a busy one, or a forbidden one.
        return " ".join(f"{text} ({error.__cause__})".split()) if is_port else cause(error)


def _arms_of(lerobot: Any, prefix: str) -> list[Arm]:
    sides = [side for side in ("left", "right") if hasattr(lerobot, f"{side}_arm")]
    parts = [(getattr(lerobot, f"{side}_arm"), f"{side}_") for side in sides]
    if isinstance(devices := getattr(lerobot, "devices", None), list):  # A composite leader.
        parts += [each for each in devices if isinstance(each, tuple)]
    arms = [arm for part, own in parts for arm in _arms_of(part, prefix + own)]
    return arms or [Arm(lerobot, prefix)]


def _keep_torque(arm: Arm) -> None:
    """Keep the torque on at disconnection, which LeRobot also does on garbage collection."""
    if arm.setting("disable_torque_on_disconnect"):
        arm.owner.config.disable_torque_on_disconnect = False
    if arm.is_serial:
        disconnect = arm.bus.disconnect
        arm.bus.disconnect = lambda *_, **__: disconnect(disable_torque=False)
