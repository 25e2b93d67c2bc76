from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from thrifty.errors import ThriftyError
from thriftyweb.backup.folder import restore
from thriftyweb.launcher import installation
from thriftyweb.management.base import ThriftyCommand
from thriftyweb.management.progress import progress_bars


class Command(ThriftyCommand):
    help = "Fill an empty installation from a backup, or from a stopped server's data folder."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("folder", type=Path, metavar="DIR", help="the backup or data folder")
        parser.add_argument("--partial", action="store_true", help="go on if files are missing")

    def handle(self, *args: Any, **options: Any) -> None:
        try:
            with installation.launcher_lock(), progress_bars() as progress:
                report = restore(options["folder"], progress, options["partial"])
        except OSError as error:
            raise ThriftyError(f"Cannot restore {options['folder']}: {error.strerror}.") from error
        self.stdout.write(report)
