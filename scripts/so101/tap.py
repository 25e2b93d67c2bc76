"""Runs the emulator, and logs each change to its follower's goals and torque as it arrives."""

import json
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from robots._so101_emulator.kinematics import to_pose
from thrifty.arrays import Floats

CAP = np.array([5, 5, 5, 5, 5, 8])  # At 30 Hz, as the manual states it.
ROUNDING = 0.15  # A servo counts in steps of 0.09°.
_LOG = "follower.jsonl"


class Tap:
    """Reads that log. Its times are those of `time.time`."""

    def __init__(self, home: Path) -> None:
        self._path = home / _LOG

    def rows(self, since: float = 0) -> list[dict[str, Any]]:
        """Return the changes since then, after the last one before."""
        rows = list(map(json.loads, self._path.read_text().split("\n")[:-1]))
        return rows[max(0, sum(row["time"] <= since for row in rows) - 1) :]

    def steps(self, since: float) -> Floats:
        """Return how far each goal (N, 6) lay from the one before."""
        return np.abs(np.diff([row["goal"] for row in self.rows(since)], axis=0))

    def moved_at(self) -> float:
        return float(self.rows(time.time())[-1]["time"])


def main() -> None:
    from robots._so101_emulator import bus, rig
    from thriftyweb import cli

    class TappedBus(bus.Bus):
        _depth = 0

        def __init__(self, mounting: Any = bus.FOLLOWER_MOUNTING, seed: int | None = None) -> None:
            super().__init__(mounting, seed)
            self._is_follower, self._last = mounting is bus.FOLLOWER_MOUNTING, None
            self._note()

        def _answer(self, *packet: Any) -> bytes:
            self._depth += 1
            reply = super()._answer(*packet)  # A sync write comes here again for each servo.
            self._depth -= 1
            if not self._depth:
                self._note()
            return reply

        def _note(self) -> None:
            goal = to_pose(self.goals_rad()).round(3).tolist()
            state = {"goal": goal, "torque": [servo.has_torque for servo in self.servos]}
            if self._is_follower and state != self._last:
                self._last = state
                print(json.dumps(state | {"time": time.time()}), file=log, flush=True)

    rig.Bus = TappedBus
    with (Path(os.environ["THRIFTY_HOME"]) / _LOG).open("w") as log:
        cli.main()


if __name__ == "__main__":
    main()
