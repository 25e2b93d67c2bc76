from typing import Any

from django.core.management.base import CommandParser

from robots.agent.scripted_driver import supervise
from robots.agent.simulated import DEFAULT_RATE_HZ
from thriftyweb.management.base import ThriftyCommand, add_server_argument, between, server_from


class Command(ThriftyCommand):
    help = "Answer requests for help with each task's script. Set THRIFTY_TOKEN to a supervisor's."

    def add_arguments(self, parser: CommandParser) -> None:
        add_server_argument(parser)
        parser.add_argument(
            "--rate",
            type=between(0.1, 100.0),
            default=DEFAULT_RATE_HZ,
            help="the most actions a second; default: %(default)s",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        advice = "`thriftyweb token USERNAME` on the server makes one."
        supervise(server_from(options["server"], "THRIFTY_TOKEN", advice), options["rate"])
