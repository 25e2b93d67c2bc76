"""Builds the LeRobot robot and leader arm that the command line names."""

import argparse
import contextlib
import logging
from collections.abc import Iterator

from robots._cli import lab_code
from robots._lerobot_robot import configs
from robots._lerobot_robot.columns import columns_of
from robots._lerobot_robot.env import DEFAULT_RATE_HZ, RESET_S, LeRobotEnv
from robots._lerobot_robot.leader import Leader
from robots.agent._real_time import check_rate

logger = logging.getLogger(__name__)


class Rig:
    """A LeRobot robot as an environment, with its leader arm and its options for `robots.join`."""

    def __init__(self, options: argparse.Namespace) -> None:
        """Build the devices without connecting. Raises `ThriftyError` if an option does not fit."""
        self.rate_hz: float = options.rate_hz or DEFAULT_RATE_HZ
        check_rate(self.rate_hz)
        robot, leader = configs.make_devices(options.lerobot)
        stated = options.action_range, options.action_kinds, options.max_step
        columns = columns_of(robot, self.rate_hz, *stated)
        reset_s = RESET_S if options.reset_time is None else options.reset_time
        self.env = LeRobotEnv(robot, columns, self.rate_hz, options.start_pose, reset_s)
        self.leader = Leader(leader, robot, columns) if leader else None
        self.task_options = lab_code.task_options(options)
        self.task_options |= self.env.join_options()
        for name in ("horizon", "robot_type"):
            self.task_options[name] = getattr(options, name) or self.task_options[name]

    @contextlib.contextmanager
    def connected(self) -> Iterator[None]:
        """Connect the devices: the leader first, so that a mistake there leaves the robot alone."""
        robot = self.env.robot
        with contextlib.ExitStack() as opened:
            if self.leader:
                opened.callback(self.leader.close)
                self.leader.start()
            opened.callback(self.env.close)
            self.env.connect()
            if self.env.start_pose is not None:
                pose = ",".join(f"{place:.1f}" for place in self.env.start_pose)
                logger.info("The robot holds. Episodes begin at --start-pose=%s", pose)
            if robot.is_serial:
                advice = "Its torque stays on. To turn that off, support it and run `%s`."
                opened.callback(logger.info, advice, f"thriftyweb-robot relax {robot.flags}")
            elif not robot.keeps_torque:
                logger.warning("This robot's class may let it fall on exit, so support it then.")
            yield
