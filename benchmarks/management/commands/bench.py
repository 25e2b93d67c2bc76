import json
import os
import platform
import re
from importlib import import_module
from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser
from rich.console import Console

from benchmarks.result import Comparison
from thriftyweb.management.base import ThriftyCommand, between

NAMES = ("step", "render", "latency", "train", "fleet", "realtime", "gate")


def _measure(name: str, options: dict[str, Any]) -> dict[str, Any]:
    if name == "realtime":
        from benchmarks.realtime.measure import Options, run

        given = {field: options[field] for field in ("seconds", "slow_link", "footage")}
        return run(Options(is_training=options["training"], **given))
    module = import_module(f"benchmarks.{name}")
    if name == "fleet":
        load = {field: options[field] for field in ("robots", "drivers", "seconds", "many")}
        return dict(module.run(module.Load(**load)))
    result: Comparison | dict[str, Any] = module.run()
    return result.figures() if isinstance(result, Comparison) else result


def _hardware() -> str:
    """Return the number of cores and the processor's name, which only Linux states in full."""
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", listing.read_text()) if listing.exists() else None
    return f"{os.cpu_count()} cores of {named[1] if named else platform.machine()}"


class Command(ThriftyCommand):
    help = "Run a benchmark beside its baseline."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("name", choices=NAMES)
        parser.add_argument("--json", action="store_true", help="print one object, on one line")
        both, default = parser.add_argument_group("for fleet and realtime"), "default: %(default)s"
        both.add_argument("--seconds", type=between(1, 86_400), default=60, help=default)
        fleet = parser.add_argument_group("for fleet")
        fleet.add_argument("--robots", type=between(1, 2000), default=100, help=default)
        fleet.add_argument("--drivers", type=between(1, 200), default=10, help=default)
        fleet.add_argument("--many", action="store_true", help="on its own PostgreSQL and Redis")
        realtime = parser.add_argument_group("for realtime")
        realtime.add_argument("--training", action="store_true", help="while the worker trains")
        realtime.add_argument(
            "--slow-link",
            nargs="?",
            const="driver",
            choices=["driver", "robot"],
            help="put the driver, or the robot, behind 150 ms of round trip and 2 Mbit/s",
        )
        realtime.add_argument(
            "--footage", type=Path, metavar="FILE", help="keep the rendered frames here, and reuse"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        name = options["name"]
        with Console(stderr=True).status(f"Measuring {name}", refresh_per_second=1):
            figures = {"name": name} | _measure(name, options) | {"hardware": _hardware()}
        if options["json"]:
            self.stdout.write(json.dumps(figures))
            return
        for label, value in figures.items():
            self.stdout.write(
                f"{label:<28}{value:.5g}" if type(value) is float else f"{label:<28}{value}"
            )
