from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from robots.tasks import names
from thriftyweb.launcher import installation
from thriftyweb.management.base import ThriftyCommand
from thriftyweb.management.progress import progress_bars
from thriftyweb.training.importing import import_dataset, opened, task_for
from thriftyweb.training.runnable import trust


class Command(ThriftyCommand):
    help = "Import a robosuite, robomimic, LeRobot or ThriftyDAgger dataset. Needs no server."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", type=Path, help="a file, a folder or a zip archive")
        parser.add_argument("--task", help="default: the one that the file names")
        parser.add_argument(
            "--observation",
            action="append",
            default=[],
            metavar="NAME",
            help="what a new dataset:NAME sees; may be repeated; default: all but the cameras",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        if options["task"]:
            names.check_name(options["task"])
        with progress_bars() as progress, opened(options["file"]) as dataset:
            task = task_for(dataset, options["task"])
            installation.prepare()
            trust(task)
            report = import_dataset(dataset, task, options["observation"], progress)
        self.stdout.write(report)
