import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from django.core.management.base import CommandParser
from rich import progress as bars
from rich.console import Console

from robots.demos import read_demonstrations
from robots.tasks import get_task
from thrifty.budget import BudgetMode
from thrifty.config import PRESETS, get_preset
from thrifty.errors import ThriftyError
from thriftyweb.fleet.models import DEFAULT_ALPHA
from thriftyweb.management.base import ThriftyCommand, add_task_argument, between

if TYPE_CHECKING:
    from thrifty.learning.progress import Progress

ALGORITHMS = ("thrifty",)


class Command(ThriftyCommand):
    help = "Run the algorithm headless with a scripted supervisor, and write DIR/result.json."

    def add_arguments(self, parser: CommandParser) -> None:
        default = "default: %(default)s"
        add_task_argument(parser)
        parser.add_argument("--algorithm", choices=ALGORITHMS, default="thrifty", help=default)
        parser.add_argument("--preset", choices=PRESETS, default="default", help=default)
        parser.add_argument("--seed", type=between(0, 2**32 - 1), default=0, help=default)
        parser.add_argument("--alpha", type=between(0.0, 1.0), default=DEFAULT_ALPHA, help=default)
        modes = [mode.value for mode in BudgetMode]
        parser.add_argument("--budget", choices=modes, default=modes[0], help=default)
        parser.add_argument("--steps", type=between(1, 10**7), help="online; default: the preset's")
        parser.add_argument(
            "--episodes", type=between(1, 10**5), help="of each evaluation; default: the preset's"
        )
        parser.add_argument("--demos", type=Path, metavar="FILE", help="default: the script's")
        parser.add_argument("--out", type=Path, metavar="DIR", required=True)

    def handle(self, *args: Any, **options: Any) -> None:
        task, config = get_task(options["task"]), get_preset(options["preset"])
        plan = config.experiment
        if steps := options["steps"]:
            plan = replace(plan, online_steps=steps)
        if count := options["episodes"]:
            plan = replace(plan, auto_episodes=count, aided_episodes=count, risk_episodes=count)
        config = replace(config, experiment=plan)
        demonstrations = read_demonstrations(options["demos"], task) if options["demos"] else []

        os.environ.setdefault("OMP_NUM_THREADS", "1")  # The same sums on any number of cores.
        from worker.experiment.run import Experiment, Settings  # Loads torch.

        named = {name: options[name] for name in ("task", "algorithm", "preset", "seed", "alpha")}
        settings = Settings(**named, budget=BudgetMode(options["budget"]), config=config)
        try:
            with _progress_bars() as progress:
                result = Experiment(settings, demonstrations, options["out"], progress).run()
        except OSError as error:
            raise ThriftyError(f"Cannot use {options['out']}: {error}.") from error
        self.stdout.write(
            "With a scripted supervisor: {auto_successes} of {auto_episodes} successes alone, "
            "{aided_successes} of {aided_episodes} with help, and a request rate of "
            "{request_rate:.3%} in training.".format(**result)
        )
        self.stdout.write(str(options["out"] / "result.json"))


@contextmanager
def _progress_bars() -> Iterator["Progress"]:
    """A bar on a terminal; in a log, a line for each tenth."""
    console = Console(stderr=True)
    with bars.Progress(console=console, transient=True, disable=not console.is_terminal) as display:
        bar = display.add_task("Starting", total=1)
        last_line = ""

        def report(stage: str, fraction: float) -> None:
            nonlocal last_line
            display.update(bar, description=stage, completed=fraction)
            line = f"{stage}: {int(fraction * 10) * 10}%"
            if not console.is_terminal and line != last_line:
                console.print(last_line := line)

        yield report
