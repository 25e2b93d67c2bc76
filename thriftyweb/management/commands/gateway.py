from typing import Any

from django.core.management.base import CommandParser

from robots.dvrk.gateway import Gateway
from thriftyweb.management.base import ThriftyCommand
from thriftyweb.management.robots import JOURNALS, robot_server, run_until_stopped


class Command(ThriftyCommand):
    help = "Join a dVRK to the server, as one more robot. Its token is in THRIFTY_ROBOT_TOKEN."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--server", required=True, metavar="URL")
        parser.add_argument("--rosbridge", required=True, metavar="URL", help="as ws://HOST:9090")
        parser.add_argument(
            "--calibrate", action="store_true", help="only jog, until a new calibration is saved"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        server = robot_server(options["server"])
        run_until_stopped(Gateway(server, options["rosbridge"], JOURNALS, options["calibrate"]))
