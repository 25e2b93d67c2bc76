from argparse import ArgumentTypeError
from typing import Any, get_args

from django.core.management.base import CommandParser

from robots.datasets.choices import Choices, ChosenKind, ChosenOutcome
from robots.datasets.naming import some_of
from robots.datasets.reading import Dataset
from robots.tasks import names
from thriftyweb.launcher import installation
from thriftyweb.management.base import ThriftyCommand
from thriftyweb.management.progress import progress_bars
from thriftyweb.training.datasets.importing import import_dataset, opened, task_for
from thriftyweb.training.tasks.runnable import trust

_KINDS = get_args(ChosenKind)


class Command(ThriftyCommand):
    help = "Import LeRobot, HDF5, zarr, npz or ThriftyDAgger recordings. Needs no server."

    def add_arguments(self, parser: CommandParser) -> None:
        add = parser.add_argument
        many: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME"}
        add("file", help="a file, a folder, a zip archive, or a name on the Hugging Face hub")
        add("--task", help="the task to import into; default: the one that the file names")
        add("--dry-run", action="store_true", help="show what would be imported, and store nothing")
        add("--observation", **many, help="a part for a dataset: task's policy to see; repeatable")
        add("--action", **many, help="the array of actions; repeat it to join several")
        add("--success", metavar="NAME", help="the array or attribute that marks a success")
        add("--outcome", choices=get_args(ChosenOutcome), help="give every episode this outcome")
        add("--episode-ends", metavar="NAME", help="the array that cuts a table into episodes")
        add("--rate", type=float, metavar="HZ", help="the rate at which the file was recorded")
        add("--resample", action="store_true", help="repeat or skip steps to get the task's rate")
        add(
            "--kind",
            action="append",
            default=[],
            metavar="NAME=KIND",
            type=_kind,
            help=f"say what an array is: {', '.join(_KINDS)}; repeatable",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        if options["task"]:
            names.check_name(options["task"])
        choices = Choices(
            actions=tuple(options["action"]),
            success=options["success"],
            outcome=options["outcome"],
            episode_ends=options["episode_ends"],
            rate_hz=options["rate"],
            resample=options["resample"],
            kinds=dict(options["kind"]),
        )
        is_dry_run = options["dry_run"]
        with progress_bars() as progress, opened(options["file"], choices) as dataset:
            task = task_for(dataset, options["task"], is_dry_run)
            installation.prepare()
            if not is_dry_run:
                trust(task)
            report = import_dataset(dataset, task, options["observation"], progress, is_dry_run)
        if is_dry_run:
            self.stdout.write(_table(dataset))
        self.stdout.write(report)


def _kind(text: str) -> tuple[str, str]:
    name, _, kind = text.rpartition("=")
    if not name or kind not in _KINDS:
        raise ArgumentTypeError(f"expected NAME= and one of {', '.join(_KINDS)}, not {text!r}")
    return name, kind


def _table(dataset: Dataset) -> str:
    rows = [("Array", "Shape", "Type", "Becomes")]
    rows += [(some_of([a.path]), str(a.shape), a.dtype, a.use) for a in dataset.arrays()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows) + "\n"
