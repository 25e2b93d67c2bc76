from typing import Any

from django.core.management.base import CommandParser

from robots.agent.simulated import OtherSettingsError, SimulatedRobot
from robots.sim.gl import choose_backend
from robots.tasks.loading import load_task
from thrifty.errors import ThriftyError
from thriftyweb.management.base import (
    ThriftyCommand,
    add_policy_arguments,
    add_real_time_argument,
    add_server_argument,
    add_task_argument,
)
from thriftyweb.management.robots import (
    JOURNALS,
    add_rate_argument,
    robot_server,
    run_until_stopped,
)


class Command(ThriftyCommand):
    help = "Run a simulated robot, on any machine. Set THRIFTY_ROBOT_TOKEN to its token."

    def add_arguments(self, parser: CommandParser) -> None:
        add_server_argument(parser)
        add_task_argument(parser)
        add_rate_argument(parser, "steps a second when working alone")
        add_real_time_argument(parser)
        add_policy_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        task = load_task(options["task"])
        server = robot_server(options["server"])
        choose_backend()
        while True:
            try:
                robot = SimulatedRobot(
                    server,
                    task,
                    JOURNALS,
                    options["rate"],
                    policy=options["policy"],
                    policy_timeout_s=options["policy_timeout"],
                    real_time=options["real_time"],
                )
                return run_until_stopped(robot)
            except OtherSettingsError as other:
                task = load_task(task.name, other.settings)
                if task.settings != other.settings:
                    raise ThriftyError(
                        "The robosuite that is installed here cannot use the task's controller "
                        "settings."
                    ) from None
