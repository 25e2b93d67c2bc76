import os
import sys
from typing import Any

from django.core.management.base import CommandParser

from thrifty.errors import ThriftyError
from thriftyweb.jobs.kinds import GROUPS
from thriftyweb.launcher import installation
from thriftyweb.management.base import ThriftyCommand


class Command(ThriftyCommand):
    help = "Run a worker for background jobs. It trains on a GPU if there is one."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "queues", nargs="*", metavar="QUEUE", help=f"default: {' '.join(GROUPS)}"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        if unknown := set(options["queues"]) - set(GROUPS):
            raise ThriftyError(
                f"There is no queue {min(unknown)!r}. Choose from: {', '.join(GROUPS)}."
            )
        installation.prepare()
        # A new interpreter can limit the threads of torch before anything is imported.
        os.execv(sys.executable, [sys.executable, "-P", "-m", "worker", *options["queues"]])
