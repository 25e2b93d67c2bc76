"""How often the emulated SO-101's scripted supervisor places the cube, through both buses.

Run `python -m benchmarks.so101_script`. Time is simulated, so the machine's load changes nothing.
"""

import argparse
from collections import deque

import numpy as np

from robots._so101_emulator.bus import BROADCAST, READ, WRITE, packet
from robots._so101_emulator.kinematics import HIGHEST, LOWEST
from robots._so101_emulator.rig import Rig
from robots._so101_emulator.servo import GOAL_POSITION, MAX_TORQUE, PRESENT_POSITION, TORQUE_ENABLE
from robots._so101_emulator.world import TICK_S

TICKS_PER_STEP = 3
STEP_S = TICKS_PER_STEP * TICK_S
LIMIT_S = 30.0
WANDER = np.array([25, 25, 25, 25, 60, 40])  # How far a wrong move goes, in LeRobot's units.


class Teleoperation:
    """Copies the leader's counts to the follower, as LeRobot does, `delay_s` late."""

    def __init__(self, seed: int, delay_s: float = 0.0) -> None:
        self.rig = Rig(seed)
        self._sent: deque[list[bytes]] = deque(maxlen=1 + round(delay_s / STEP_S))
        self._write(6, MAX_TORQUE, (500).to_bytes(2, "little"))  # LeRobot halves the gripper's.
        self._write(BROADCAST, TORQUE_ENABLE, b"\1")

    def step(self) -> None:
        asks = (packet(n, READ, bytes((PRESENT_POSITION, 2))) for n in range(1, 7))
        self._sent.append([self.rig.hand.bus.exchange(ask)[5:7] for ask in asks])
        for servo_id, counts in enumerate(self._sent[0], 1):
            self._write(servo_id, GOAL_POSITION, counts)
        for _ in range(TICKS_PER_STEP):
            self.rig.tick()

    def run_script(self, limit_s: float = LIMIT_S) -> float | None:
        """Return the seconds until the cube is placed, or None if it is not."""
        self.rig.move_hand("script")
        before = self.rig.successes
        for step in range(round(limit_s / STEP_S)):
            self.step()
            if self.rig.successes > before:
                return step * STEP_S
        return None

    def go_astray(self, random: np.random.Generator) -> None:
        """Start the task, and then make a wrong move, as a poor policy would."""
        self.run_script(random.uniform(0.3, 2.5))
        wrong = self.rig.world.pose + WANDER * random.uniform(-1, 1, 6)
        self.rig.move_hand("to", np.clip(wrong, LOWEST, HIGHEST).tolist())
        for _ in range(round(1 / STEP_S)):
            self.step()

    def _write(self, servo_id: int, address: int, data: bytes) -> None:
        self.rig.world.bus.exchange(packet(servo_id, WRITE, bytes((address,)) + data))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0, help="of the first scene")
    options = parser.parse_args()
    trials = (
        ("from rest", 0, False),
        ("0.21 s late", 0.21, False),
        ("after a wrong move", 0, True),
    )
    for name, delay_s, is_astray in trials:
        times, failed = [], []
        for seed in range(options.seed, options.seed + options.scenes):
            arms = Teleoperation(seed, delay_s)
            if is_astray:
                arms.go_astray(np.random.default_rng(seed))
            if (seconds := arms.run_script()) is None:
                failed.append(f"{seed} (out of reach)" if arms.rig.world.is_lost else str(seed))
            else:
                times.append(seconds)
        print(
            f"{name}: {len(times)} of {options.scenes}, median {np.median(times):.1f} s; "
            f"seeds that failed: {', '.join(failed) or 'none'}",
            flush=True,
        )


if __name__ == "__main__":
    main()
