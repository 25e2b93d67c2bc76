import os
import sys
from typing import Any

from django.core.management.base import CommandParser

from thrifty.errors import ThriftyError
from thriftyweb.launcher import installation
from thriftyweb.management.base import ThriftyCommand
from thriftyweb.training.broker import QUEUES


class Command(ThriftyCommand):
    help = "Run one worker, of any number. It trains on a GPU if there is one."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "queues", nargs="*", metavar="QUEUE", help=f"default: {' '.join(QUEUES)}"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        if unknown := set(options["queues"]) - set(QUEUES):
            raise ThriftyError(
                f"There is no queue {min(unknown)!r}. Choose from: {', '.join(QUEUES)}."
            )
        installation.prepare()
        queues = ",".join(options["queues"] or QUEUES)
        # Afresh, as torch's threads must be set up before anything is imported.
        os.execv(sys.executable, [sys.executable, "-P", "-m", "worker", "--queues", queues])
