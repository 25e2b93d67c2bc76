"""Talks to a LeRobot robot on a thread of its own, so that no read or write makes a step late."""

import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from robots._lerobot_robot.columns import Column
from robots._lerobot_robot.device import Device
from robots._text import cause
from thrifty.arrays import Floats
from thrifty.errors import ThriftyError

READ_WITHIN_S = 0.008  # After this long, a step goes on with the reading before.
STALE_AFTER_S = 0.15  # With an older one it waits. LeRobot waits 50 ms for a lost packet.
GONE_AFTER_S = 1.0  # It gives up after waiting this long.
SPEEDS_LAST_S = 0.25  # A speed is set to zero unless another action follows by then.
_RETRY_S = 0.02
_CLOSE_WITHIN_S = 10  # A camera that is unplugged takes some seconds to close.


class Driver:
    """Reads a connected robot, and sends it the newest goal within its columns' limits."""

    def __init__(self, robot: Device, columns: Sequence[Column]) -> None:
        """Start serving a connected robot. It is read once here, and any error is raised."""
        self._robot, self._names = robot, [column.name for column in columns]
        self._is_place = np.array([column.is_place for column in columns])
        self._low, self._high = np.transpose([column.limits for column in columns])
        self._max_step = np.array([column.max_step for column in columns])
        self._reach = np.array([column.reach for column in columns])
        self.failure: str | None = None  # Once set, it sends nothing more.

        self._changed = threading.Condition()
        self._reading: Mapping[str, Any] = robot.lerobot.get_observation()
        self._read_at = self._sent_at = time.monotonic()
        # Servos that hold already keep their goals, so the arm does not sag and a grip stays.
        self._sent = self._row({**self._reading, **robot.servo_goals()})
        self._wanted: Floats | None = None
        self._wants_reading = self._is_closing = False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._serve, name="lerobot", daemon=True)
        self._thread.start()

    @property
    def goal(self) -> Floats:
        """The action that keeps the robot as it is: its last goal, with every speed at zero."""
        with self._changed:
            last = self._sent if self._wanted is None else self._limited(self._wanted)
        return np.where(self._is_place, last, 0)

    def send(self, action: Floats) -> None:
        with self._changed:
            self._wanted = None if self._is_closing else action
            self._changed.notify_all()

    def read(self) -> Mapping[str, Any]:
        """Return LeRobot's observation. Raises `ThriftyError` if the robot is gone."""
        asked_at = time.monotonic()
        with self._changed:
            if not self.failure:
                self._wants_reading = True
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._read_at >= asked_at, READ_WITHIN_S)
                oldest = asked_at - STALE_AFTER_S
                if self._changed.wait_for(lambda: self._read_at > oldest, GONE_AFTER_S):
                    return self._reading
                why = cause(self._error) if self._error else "It does not answer."
                self.failure = f"Check the robot's cables and power, and then resume it. {why}"
                self._wanted, self._is_closing = None, True
                self._changed.notify_all()
        raise ThriftyError(self.failure)

    def close(self) -> bool:
        """Send what is left to send, and stop. Return False if a call of LeRobot's hangs."""
        with self._changed:
            self._is_closing = True
            self._changed.notify_all()
        self._thread.join(_CLOSE_WITHIN_S)
        return not self._thread.is_alive()

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(self._has_work, SPEEDS_LAST_S / 5)
                is_last, wanted = self._is_closing, self._wanted
                is_due = is_last or time.monotonic() - self._sent_at > SPEEDS_LAST_S
                if wanted is None and is_due and self._sent[~self._is_place].any():
                    wanted = self.goal
                elif wanted is not None and is_last:
                    wanted = np.where(self._is_place, wanted, 0)
            try:
                if wanted is not None:
                    self._write(wanted)
                if self._wants_reading and not is_last:
                    self._read()
            except Exception as error:  # A lost packet, or a cable that is out. `read` tells which.
                self._error = error
                time.sleep(_RETRY_S)
            if is_last:
                break
        # While a port is open, Linux gives the device another name when it is plugged in again.
        if self.failure and self._robot.is_serial:
            self._robot.disconnect()

    def _has_work(self) -> bool:
        return self._wanted is not None or self._wants_reading or self._is_closing

    def _write(self, wanted: Floats) -> None:
        goal = self._limited(wanted)
        self._robot.lerobot.send_action(dict(zip(self._names, goal.tolist(), strict=True)))
        with self._changed:
            self._sent, self._sent_at = goal, time.monotonic()
            if self._wanted is wanted:
                self._wanted = None

    def _read(self) -> None:
        reading = self._robot.lerobot.get_observation()
        if not np.isfinite(self._row(reading)).all():
            raise ThriftyError("It gave a joint position that is not a number.")
        with self._changed:
            self._reading, self._read_at, self._error = reading, time.monotonic(), None
            self._wants_reading = False
            self._changed.notify_all()

    def _limited(self, wanted: Floats) -> Floats:
        """Shorten the move from the last goal to fit every limit. No limit can start a move."""
        last, place = np.where(self._is_place, self._sent, 0), self._row(self._reading)
        low = np.maximum.reduce([self._low, place - self._reach, last - self._max_step])
        high = np.minimum.reduce([self._high, place + self._reach, last + self._max_step])
        return np.asarray(np.clip(wanted, np.minimum(low, last), np.maximum(high, last)))

    def _row(self, values: Mapping[str, Any]) -> Floats:
        columns = zip(self._names, self._is_place, strict=True)
        return np.array([float(values[name]) if is_place else 0.0 for name, is_place in columns])
