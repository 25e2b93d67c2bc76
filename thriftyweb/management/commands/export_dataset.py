from argparse import ArgumentTypeError, BooleanOptionalAction
from datetime import date
from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from thrifty.episode import Kind
from thriftyweb.launcher import installation
from thriftyweb.management.base import ThriftyCommand, add_task_argument
from thriftyweb.management.progress import progress_bars
from thriftyweb.training.datasets.export_options import SUFFIXES, ExportOptions
from thriftyweb.training.datasets.exporting import export_dataset
from thriftyweb.training.episodes.episode_filter import ACTORS


class Command(ThriftyCommand):
    help = "Export a task's episodes as a robomimic or LeRobot dataset. Needs no server."

    def add_arguments(self, parser: CommandParser) -> None:
        add = parser.add_argument
        add("out", type=Path, help="the HDF5 file to write; for LeRobot, a folder or a .zip")
        add_task_argument(parser)
        add("--format", choices=SUFFIXES, required=True, help="`lerobot` means LeRobot v3")
        add("--robot", metavar="NAME", help="only this robot's episodes")
        add("--since", type=_day, metavar="YYYY-MM-DD", help="only from this day on, in UTC")
        add("--until", type=_day, metavar="YYYY-MM-DD", help="only up to and including this day")
        add("--success", action=BooleanOptionalAction, help="only successes, or only the rest")
        add("--actor", choices=ACTORS, help="only episodes with no help, or only those with some")
        add("--supervisor", metavar="USERNAME", help="only episodes that this person drove in")
        add("--kind", choices=list(map(str, Kind)), help="only this kind; default: no rollouts")
        add(
            "--no-excluded",
            dest="excluded",
            action="store_const",
            const=False,
            help="leave out episodes that are excluded from training",
        )
        add(
            "--for-training",
            action="store_true",
            help="only demonstrations and corrections that worked, ready for lerobot-train",
        )
        add(
            "--no-videos",
            dest="videos",
            action="store_false",
            help="draw no video of a simulated task; recorded cameras are always exported",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        wanted = {name: options[name] for name in ExportOptions.model_fields if name in options}
        installation.prepare()
        with progress_bars() as progress:
            report = export_dataset(options["out"], ExportOptions(**wanted), progress)
        self.stdout.write(report)


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"expected a day such as 2026-01-31, not {text!r}") from None
