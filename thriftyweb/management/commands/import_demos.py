from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from robots.demos import read_demonstrations
from robots.tasks import get_task
from thriftyweb.launcher import installation
from thriftyweb.management.base import ThriftyCommand, add_task_argument
from thriftyweb.training.importing import import_demonstrations


class Command(ThriftyCommand):
    help = "Import demonstrations from a ThriftyDAgger pickle. No server needs to run."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", type=Path)
        add_task_argument(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        task = get_task(options["task"])
        episodes = read_demonstrations(options["file"], task)
        installation.prepare()
        self.stdout.write(import_demonstrations(task, episodes))
