from typing import Any

from django.core.management.base import CommandParser

from robots.agent.scripted_driver import supervise
from robots.agent.simulated import DEFAULT_RATE_HZ
from thriftyweb.management.base import ThriftyCommand, between, server_from


class Command(ThriftyCommand):
    help = "Answer requests for help with a script. A supervisor's token is in THRIFTY_TOKEN."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--server", required=True, metavar="URL")
        parser.add_argument("--rate", type=between(0.1, 100.0), default=DEFAULT_RATE_HZ)

    def handle(self, *args: Any, **options: Any) -> None:
        advice = "`thriftyweb token USERNAME` on the server makes one."
        supervise(server_from(options["server"], "THRIFTY_TOKEN", advice), options["rate"])
