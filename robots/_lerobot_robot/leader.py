"""Reads a leader arm at the robot's computer on a thread of its own."""

import logging
import threading
import time
from collections.abc import Sequence

import numpy as np

from robots._lerobot_robot.columns import Column, unit_of
from robots._lerobot_robot.device import Device
from robots._text import cause
from thrifty.arrays import Floats
from thrifty.errors import ThriftyError

logger = logging.getLogger(__name__)

READ_EVERY_S = 0.01
GONE_AFTER_S = 0.25
RECONNECT_AFTER_S = 1.0
_CLOSE_WITHIN_S = 3


class Leader:
    """A leader arm that reconnects by itself. Call it for its action, or None while it is gone."""

    def __init__(self, leader: Device, robot: Device, columns: Sequence[Column]) -> None:
        """Check that this leader can drive this robot, or raise `ThriftyError`."""
        self.device, self._columns = leader, columns
        given = leader.lerobot.action_features
        if missing := [each.name for each in columns if each.is_place and each.name not in given]:
            raise ThriftyError(
                f"The leader gives {', '.join(given):.300}, and not {', '.join(missing):.300}."
            )
        for name in (column.name for column in columns):
            units = unit_of(leader, name), unit_of(robot, name)
            if all(units) and units[0] != units[1]:
                raise ThriftyError(
                    f"The leader has {name} in {units[0]}, and the robot in {units[1]}. Give"
                    " --teleop.use_degrees and --robot.use_degrees the same value."
                )
        self._newest: tuple[float, Floats | None] = (0.0, None)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="leader", daemon=True)

    def __call__(self) -> Floats | None:
        read_at, action = self._newest
        return action if time.monotonic() - read_at < GONE_AFTER_S else None

    def start(self) -> None:
        self.device.connect()
        self._thread.start()

    def read(self) -> Floats:
        """Read the leader's action now. A speed that it does not give is zero."""
        given = self.device.lerobot.get_action()
        row = [given[c.name] if c.is_place else given.get(c.name, 0) for c in self._columns]
        if not np.isfinite(action := np.array(row, np.float64)).all():
            raise ThriftyError("The leader gave a position that is not a number.")
        return action

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(_CLOSE_WITHIN_S)
        self.device.disconnect()

    def _serve(self) -> None:
        worked_at, is_gone = time.monotonic(), False
        while not self._closing.wait(RECONNECT_AFTER_S if is_gone else READ_EVERY_S):
            try:
                if is_gone:
                    self.device.connect()
                action = self.read()
            except Exception as error:  # A lost packet, or a cable that is out.
                if not is_gone and time.monotonic() - worked_at > RECONNECT_AFTER_S:
                    logger.warning("The leader is gone. Check its cables. %s", cause(error))
                    self.device.disconnect()  # So that its port keeps its name.
                    is_gone = True
                continue
            if is_gone:
                logger.info("The leader is back.")
            worked_at, is_gone = time.monotonic(), False
            self._newest = worked_at, action
