"""The doctor's checks of a LeRobot robot and its leader. None writes to a serial servo."""

import contextlib
import statistics
import time
from collections.abc import Iterable

from robots._lerobot_robot.device import Arm, Device
from robots._lerobot_robot.leader import Leader
from thrifty.errors import ThriftyError

_READS = 50
_MOST_LOST = 10


def check_bus(robot: Device) -> str:
    with robot.buses() as arms:
        return "; ".join(map(_try_bus, arms))


def check_calibration(robot: Device) -> str:
    with robot.buses() as arms:
        for arm in arms:
            robot.check_calibration(arm)
        files = " and ".join(str(arm.owner.calibration_fpath) for arm in arms)
        places = [at for arm in arms for at in arm.bus.sync_read("Present_Position").values()]
    return f"the servos agree with {files}, and stand at {_listed(places)}"


def check_leader(leader: Leader) -> str:
    with contextlib.closing(leader):
        leader.device.connect(only_look=True)
        return f"it is calibrated, and stands at {_listed(leader.read())}"


def _try_bus(arm: Arm) -> str:
    times_ms = []
    for _ in range(_READS):
        started_s = time.monotonic()
        with contextlib.suppress(ConnectionError):
            arm.bus.sync_read("Present_Position", normalize=False, num_retry=0)
            times_ms.append((time.monotonic() - started_s) * 1000)
    lost = f"{_READS - len(times_ms)} of {_READS} reads were lost"
    if _READS - len(times_ms) > _MOST_LOST:
        raise ThriftyError(f"On {arm.bus.port}, {lost}. Check the cables and the power supply.")
    count, limp = len(arm.bus.motors), len(arm.limp_motors())
    return (
        f"{count} servos answer on {arm.bus.port} in {statistics.median(times_ms):.1f} ms, {lost},"
        f" and {count - limp} have their torque on"
    )


def _listed(places: Iterable[float]) -> str:
    return ",".join(f"{place:.1f}" for place in places)
