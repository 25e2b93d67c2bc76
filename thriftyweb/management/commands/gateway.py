from typing import Any

from django.core.management.base import CommandParser

from robots.dvrk.gateway import Gateway
from thriftyweb.management.base import ThriftyCommand, add_server_argument
from thriftyweb.management.robots import JOURNALS, robot_server, run_until_stopped


class Command(ThriftyCommand):
    help = "Connect a dVRK to the server as a robot. Set THRIFTY_ROBOT_TOKEN to its token."

    def add_arguments(self, parser: CommandParser) -> None:
        add_server_argument(parser)
        parser.add_argument(
            "--rosbridge",
            required=True,
            metavar="URL",
            help="the dVRK's rosbridge, as ws://HOST:9090",
        )
        parser.add_argument(
            "--calibrate",
            action="store_true",
            help="only allow jogging, until a calibration is saved",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        server = robot_server(options["server"])
        run_until_stopped(Gateway(server, options["rosbridge"], JOURNALS, options["calibrate"]))
