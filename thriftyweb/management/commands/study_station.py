from typing import Any

from django.core.management.base import CommandParser

from robots.study.station import serve
from thriftyweb.management.base import ThriftyCommand, add_server_argument, server_from


class Command(ThriftyCommand):
    help = "Simulate a study participant's robots. Set THRIFTY_STATION_TOKEN to its token."

    def add_arguments(self, parser: CommandParser) -> None:
        add_server_argument(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        advice = "`thriftyweb add_station` makes one."
        serve(server_from(options["server"], "THRIFTY_STATION_TOKEN", advice))
