from typing import Any

from django.core.exceptions import ValidationError
from django.core.management.base import CommandParser

from robots.tasks.names import check_name
from thrifty.errors import ThriftyError
from thriftyweb.fleet.models import Robot
from thriftyweb.launcher import installation
from thriftyweb.management.base import ThriftyCommand, add_task_argument
from thriftyweb.training.tasks.runnable import register


class Command(ThriftyCommand):
    help = "Register a robot, and print its token."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("name")
        add_task_argument(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        check_name(options["task"])
        robot = Robot(name=options["name"], task=options["task"])
        installation.prepare()
        try:
            robot.full_clean()
        except ValidationError as error:
            raise ThriftyError(" ".join(error.messages)) from error
        register(robot.task)
        robot.save()
        self.stdout.write(robot.issue_token())
