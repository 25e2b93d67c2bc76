"""Checks `thriftyweb so101_emulator` against the real, unmodified LeRobot.

Run it with the Python that has `lerobot[feetech,pyzmq-dep]`, and name the one that has ThriftyWeb:

    LEROBOT_ENV/bin/python scripts/check_so101_emulator.py --python .venv/bin/python
"""

import argparse
import contextlib
import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import draccus
import numpy as np
import psutil
from lerobot.cameras.zmq import ZMQCameraConfig  # noqa: F401  Makes `type: zmq` known.
from lerobot.motors import MotorCalibration
from lerobot.robots import RobotConfig
from lerobot.robots.so_follower import SO101Follower, SO101FollowerConfig
from lerobot.teleoperators import TeleoperatorConfig
from lerobot.teleoperators.so_leader import SO101Leader

ROOT = Path(__file__).parents[1]
PATIENCE_S = 60.0
FPS = 30
RAISED = [20.0, -30.0, 10.0, 40.0, -50.0, 60.0]


@dataclass
class Flags:
    robot: RobotConfig
    teleop: TeleoperatorConfig


class Emulator:
    def __init__(self, process: subprocess.Popen[str], scratch: Path) -> None:
        assert process.stdout
        self.pid, self.scratch = process.pid, scratch
        self.port, _, robot, _, teleop, ready = (
            process.stdout.readline().strip() for _ in range(6)
        )
        require(ready, "The emulator did not start.")
        self.url = ready.split()[-1]
        self._flags = shlex.split(f"{robot} {teleop}")

    def do(self, action: str = "status") -> Any:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(self.url, action.encode()) as reply:
            return json.load(reply)

    def follower(self, has_cameras: bool = False) -> SO101Follower:
        config = draccus.parse(Flags, args=self._flags).robot
        config.cameras = config.cameras if has_cameras else {}
        return SO101Follower(config)

    def leader(self) -> SO101Leader:
        return SO101Leader(draccus.parse(Flags, args=self._flags).teleop)

    def stranger(self, name: str) -> SO101Follower:
        """A follower that knows only the first line, and has no calibration file."""
        config = SO101FollowerConfig(port=self.port, id=name, calibration_dir=self.scratch)
        return SO101Follower(config)


def require(is_true: object, complaint: str) -> None:
    if not is_true:
        sys.exit(f"FAILED: {complaint}")


def wait_until(is_done: Callable[[], object], complaint: str) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not is_done():
        require(time.monotonic() < deadline, complaint)
        time.sleep(0.02)


def joints(values: dict[str, Any]) -> list[float]:
    return [value for key, value in values.items() if key.endswith(".pos")]


def go_to(robot: SO101Follower, pose: list[float]) -> None:
    robot.send_action(dict(zip(robot.action_features, pose, strict=True)))
    wait_until(
        lambda: np.allclose(joints(robot.get_observation()), pose, atol=0.7),
        f"The arm did not reach {pose}.",
    )


@contextlib.contextmanager
def connected(device: Any, calibrate: bool = True) -> Iterator[Any]:
    device.connect(calibrate)
    try:
        yield device
    finally:
        device.disconnect()


def moves_falls_and_jumps_back(emulator: Emulator) -> str:
    with connected(emulator.follower()) as robot:
        require(robot.is_calibrated, "The calibration file differs from the servos.")
        go_to(robot, RAISED)
        true = emulator.do()["joints"]
        require(np.allclose(true, RAISED, atol=1), f"LeRobot reads {RAISED} at {true}.")
    wait_until(lambda: emulator.do()["tip_m"][2] < 0.03, "The limp arm did not fall.")
    with connected(emulator.follower()):
        wait_until(
            lambda: np.allclose(emulator.do()["joints"], RAISED, atol=1),
            "With torque, the arm did not return to its last goal.",
        )
    return "it reaches a goal, falls on disconnecting, and returns to that goal on connecting"


def survives_faults(emulator: Emulator) -> str:
    with connected(emulator.follower()) as robot:
        before, failures = emulator.do("drop follower 0.3")["follower"]["dropped"], 0
        for _ in range(60):
            try:
                robot.bus.sync_read("Present_Position")
            except ConnectionError:
                failures += 1
        dropped = emulator.do("drop follower 0")["follower"]["dropped"] - before
        require(0 < dropped <= failures < 60, f"{failures} reads failed for {dropped} drops.")
        emulator.do("unplug follower")
        with contextlib.suppress(ConnectionError):
            robot.get_observation()
            require(False, "An unplugged arm answered.")
        require(all(emulator.do("plug follower")["follower"]["torque"]), "Unplugging cut torque.")
        robot.bus.disconnect(disable_torque=False)
        robot.connect()
        go_to(robot, [0.0, *RAISED[1:]])
    emulator.port = emulator.do()["follower"]["port"]
    return f"{dropped} of 60 packets dropped, {failures} reads failed; it reconnects once replugged"


def teleoperates(emulator: Emulator, scenes: int) -> str:
    """The loop of `lerobot-teleoperate`, with the scripted supervisor's hand on the leader."""
    processes = [psutil.Process(emulator.pid), *psutil.Process(emulator.pid).children()]
    reads_ms, fresh = [], {"front": 0, "wrist": 0}
    with connected(emulator.follower(True)) as robot, connected(emulator.leader()) as leader:
        goal = emulator.do("reset")["successes"] + scenes
        emulator.do("hand script")
        before = robot.get_observation()
        start, cpu_s = time.monotonic(), [sum(each.cpu_times()[:2]) for each in processes]
        while len(reads_ms) % FPS or emulator.do()["successes"] < goal:
            require(time.monotonic() - start < scenes * PATIENCE_S, "The cube was not placed.")
            asked = time.monotonic()
            seen = robot.get_observation()
            reads_ms.append(1000 * (time.monotonic() - asked))
            robot.send_action(leader.get_action())
            for name in fresh:
                require(seen[name].shape == robot.observation_features[name], "A wrong size.")
                fresh[name] += not np.array_equal(seen[name], before[name])
            before = seen
            time.sleep(-(time.monotonic() - start) % (1 / FPS))
        took_s = time.monotonic() - start
        shares = [
            (sum(p.cpu_times()[:2]) - s) / took_s for p, s in zip(processes, cpu_s, strict=True)
        ]
    red, _, blue = np.moveaxis(before["front"].astype(int), 2, 0)
    require((red > blue + 100).sum() > (blue > red + 100).sum(), "The yellow arm looks blue.")
    require(all(fresh.values()), f"A camera stood still: {fresh}.")
    rates = ", ".join(f"{name} {count / took_s:.0f}" for name, count in fresh.items())
    return (
        f"{scenes} cubes placed in {took_s:.0f} s, at {len(reads_ms) / took_s:.1f} Hz; "
        f"a read takes {np.median(reads_ms):.1f} ms (99%: {np.percentile(reads_ms, 99):.1f}); "
        f"new pictures a second: {rates}; "
        f"of one core, the arms take {shares[0]:.0%} and the cameras {shares[1]:.0%}"
    )


def calibrates(emulator: Emulator) -> str:
    """`lerobot-calibrate` on the leader, with the emulator's hand in place of a person's."""
    ends = np.array([[-110, -100, -96.8, -95, 0, 0], [110, 100, 96.8, 95, 0, 100]])

    def move(pose: Any) -> None:
        emulator.do(f"hand to {' '.join(map(str, pose))}")
        wait_until(
            lambda: np.allclose(emulator.do()["leader_joints"], pose, atol=0.02),
            f"The hand did not reach {pose}.",
        )

    sweep = iter(ends)

    def is_swept() -> bool:
        if (pose := next(sweep, None)) is not None:
            move(pose)
        return pose is None

    leader = emulator.leader()
    leader.calibration, leader.calibration_fpath = {}, emulator.scratch / "leader.json"
    with (
        mock.patch("builtins.input", lambda _: move([10, -8, 5, 12, 0, 30])),  # Not quite centred.
        mock.patch("lerobot.motors.motors_bus.enter_pressed", is_swept),
        contextlib.redirect_stdout(None),
        connected(leader, calibrate=False),
    ):
        leader.calibrate()
        require(leader.is_calibrated, "The servos did not keep the calibration.")
        move(RAISED)
        read = joints(leader.get_action())
    require(np.allclose(read, RAISED, atol=0.3), f"After calibration, {RAISED} reads as {read}.")
    return "a new calibration from an off-centre pose reads the true angles"


def takes_any_calibration(emulator: Emulator) -> str:
    for offset, lowest, highest in ((0, 0, 4095), (-150, 1000, 3000), (120, 800, 3200)):
        with connected(emulator.stranger(f"own{offset}"), calibrate=False) as robot:
            require(not robot.is_calibrated, "It is calibrated with no file.")
            robot.bus.write_calibration(
                {
                    name: MotorCalibration(motor.id, 0, offset, lowest, highest)
                    for name, motor in robot.bus.motors.items()
                }
            )
            require(robot.is_calibrated, "The servos did not keep the calibration.")
            go_to(robot, [10.0, -20.0, 15.0, 5.0, -30.0, 55.0])
    return "three calibrations that were not made on it are kept, and goals in them are reached"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--python", default=str(ROOT / ".venv/bin/python"), help="ThriftyWeb's")
    parser.add_argument("--scenes", type=int, default=3, help="how many cubes to place")
    parser.add_argument("--size", default="640x480", help="of the pictures")
    options = parser.parse_args()
    command = [options.python, ROOT / "manage.py", "so101_emulator", "--seed=0", "--renew=0.5"]
    with (
        tempfile.TemporaryDirectory() as home,
        subprocess.Popen(
            [*command, f"--size={options.size}"],
            env=os.environ | {"THRIFTY_HOME": home, "PYTHONPATH": str(ROOT)},
            stdout=subprocess.PIPE,
            text=True,
        ) as process,
    ):
        try:
            emulator = Emulator(process, Path(home))
            print("Follower:", moves_falls_and_jumps_back(emulator), flush=True)
            print("Faults:", survives_faults(emulator), flush=True)
            print("Teleoperation:", teleoperates(emulator, options.scenes), flush=True)
            print("Leader:", calibrates(emulator), flush=True)
            print("Strangers:", takes_any_calibration(emulator), flush=True)
        finally:
            process.terminate()


if __name__ == "__main__":
    main()
