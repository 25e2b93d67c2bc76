from typing import Any

from django.core.management.base import CommandParser

from robots.agent.scripted_driver import supervise
from thriftyweb.management.base import ThriftyCommand, add_server_argument, server_from
from thriftyweb.management.robots import add_rate_argument


class Command(ThriftyCommand):
    help = "Answer requests for help with each task's script. Set THRIFTY_TOKEN to a supervisor's."

    def add_arguments(self, parser: CommandParser) -> None:
        add_server_argument(parser)
        add_rate_argument(parser, "the most actions a second")

    def handle(self, *args: Any, **options: Any) -> None:
        advice = "`thriftyweb token USERNAME` on the server makes one."
        supervise(server_from(options["server"], "THRIFTY_TOKEN", advice), options["rate"])
