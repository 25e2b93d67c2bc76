from typing import Any

from django.core.management.base import CommandParser

from robots.study.station import serve
from thriftyweb.management.base import ThriftyCommand, server_from


class Command(ThriftyCommand):
    help = "Run the robots of one study participant at a time."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--server", required=True, metavar="URL")

    def handle(self, *args: Any, **options: Any) -> None:
        serve(
            server_from(
                options["server"], "THRIFTY_STATION_TOKEN", "`thriftyweb add_station` makes one."
            )
        )
