from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from thrifty.errors import ThriftyError
from thriftyweb.backup.folder import back_up
from thriftyweb.launcher import installation
from thriftyweb.management.base import ThriftyCommand
from thriftyweb.management.progress import progress_bars


class Command(ThriftyCommand):
    help = "Copy the database and all stored files to a new folder, even while the server runs."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("out", type=Path, metavar="DIR", help="the folder to create")

    def handle(self, *args: Any, **options: Any) -> None:
        installation.prepare()
        try:
            with progress_bars() as progress:
                report = back_up(options["out"], progress)
        except OSError as error:
            raise ThriftyError(f"Cannot back up to {options['out']}: {error.strerror}.") from error
        self.stdout.write(report)
