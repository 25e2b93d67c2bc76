import os
from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from robots.datasets.reading import read_demonstrations
from robots.study.rules import Rules
from thrifty.config import PRESETS
from thrifty.errors import ThriftyError
from thriftyweb.management.base import ThriftyCommand, between
from thriftyweb.management.progress import progress_bars
from thriftyweb.studies.models import MAX_ROBOTS, MAX_TICKS

COLUMNS = ("interventions", "supervisor_actions", "robot_actions", "throughput", "mean_idle")


class Command(ThriftyCommand):
    help = "Play the fleet user study with a scripted participant, and write DIR/result.json."

    def add_arguments(self, parser: CommandParser) -> None:
        add, default, paper = parser.add_argument, "default: %(default)s", Rules()
        add("--preset", choices=PRESETS, default=paper.preset, help=default)
        add("--demos", type=Path, metavar="FILE", help="default: the script's")
        add("--out", type=Path, metavar="DIR", required=True)
        add("--participants", type=between(1, 1000), default=1, help=default)
        add("--robots", type=between(1, MAX_ROBOTS), default=paper.robots, help=default)
        add("--ticks", type=between(1, MAX_TICKS), default=paper.ticks, help=default)
        add("--alpha", type=between(0.0, 1.0), default=paper.alpha, help=default)
        add("--seed", type=between(0, 2**31 - 1), default=0, help=default)

    def handle(self, *args: Any, **options: Any) -> None:
        rules = Rules(**{name: options[name] for name in ("preset", "robots", "ticks", "alpha")})
        shown = read_demonstrations(options["demos"], rules.task()) if options["demos"] else []
        os.environ.setdefault("OMP_NUM_THREADS", "1")
        from worker.study.dry_run import dry_run  # Loads torch.

        try:
            with progress_bars() as progress:
                result = dry_run(
                    rules, options["participants"], shown, options["seed"], options["out"], progress
                )
        except OSError as error:
            raise ThriftyError(f"Cannot use {options['out']}: {error}.") from error
        self.stdout.write("With a scripted participant, not people:")
        self.stdout.write(" " * 8 + "  ".join(COLUMNS))
        for algorithm, means in result.items():
            cells = (f"{means[name]:{len(name)}.1f}" for name in COLUMNS)
            self.stdout.write(f"{algorithm:<8}" + "  ".join(cells))
        self.stdout.write(str(options["out"] / "result.json"))
