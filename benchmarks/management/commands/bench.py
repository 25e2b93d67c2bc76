import json
from importlib import import_module
from typing import Any

from django.core.management.base import CommandParser
from rich.console import Console

from benchmarks.result import Comparison
from thriftyweb.management.base import ThriftyCommand

NAMES = ("step", "render", "latency", "train")


class Command(ThriftyCommand):
    help = "Run a benchmark beside its baseline."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("name", choices=NAMES)
        parser.add_argument("--json", action="store_true", help="print one object, on one line")

    def handle(self, *args: Any, **options: Any) -> None:
        name = options["name"]
        with Console(stderr=True).status(f"Measuring {name}", refresh_per_second=1):
            result: Comparison = import_module(f"benchmarks.{name}").run()
        figures = {
            "name": name,
            "ratio": result.ratio,
            "ours_ms": result.ours_ms,
            "baseline_ms": result.baseline_ms,
            **result.details,
        }
        if options["json"]:
            self.stdout.write(json.dumps(figures))
            return
        for label, value in figures.items():
            self.stdout.write(
                f"{label:<28}{value:.5g}" if type(value) is float else f"{label:<28}{value}"
            )
