"""`thriftyweb-robot relax`, which turns off the torque of a LeRobot arm."""

import argparse
import time

from robots._lerobot_robot import configs
from thrifty.errors import ThriftyError

WARNING_S = 3  # To get a hand from the keyboard to the arm.


def run(options: argparse.Namespace) -> None:
    robot, _ = configs.make_devices(options.lerobot)
    if not robot.is_serial:
        raise ThriftyError("Only Feetech and Dynamixel servos can be relaxed from here.")
    with robot.buses() as arms:
        print(
            f"Support the arm. It goes limp in {WARNING_S} s, unless you press Ctrl-C.", flush=True
        )
        time.sleep(WARNING_S)
        for arm in arms:
            arm.bus.disable_torque()
    print("Its torque is off.")
