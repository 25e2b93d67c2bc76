import inspect
import os
from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from robots.datasets.reading import read_demonstrations
from robots.sight import DEFAULT_ENCODER
from robots.tasks.loading import load_task
from thrifty.algorithms import Algorithm
from thrifty.budget import BudgetMode
from thrifty.config import PRESETS
from thrifty.errors import ThriftyError
from thrifty.view import ENCODERS
from thriftyweb.fleet.models import DEFAULT_ALPHA
from thriftyweb.management.base import ThriftyCommand, add_task_argument, between
from thriftyweb.management.progress import progress_bars
from worker.experiment.settings import choose_settings


class Command(ThriftyCommand):
    help = "Run an algorithm headless with a scripted supervisor, and write DIR/result.json."

    def add_arguments(self, parser: CommandParser) -> None:
        default, preset = "default: %(default)s", "default: the preset's"
        algorithms, modes = list(map(str, Algorithm)), list(map(str, BudgetMode))
        add = parser.add_argument
        add_task_argument(parser)
        add("--algorithm", choices=algorithms, default="thrifty", help=default)
        add("--preset", choices=PRESETS, default="default", help=default)
        add("--seed", type=between(0, 2**32 - 1), default=0, help=default)
        add("--alpha", type=between(0.0, 1.0), default=DEFAULT_ALPHA, help=default)
        add("--demos", type=Path, metavar="FILE", help="demonstrations; default: the script's")
        shown = f"to start from: the first of --demos, or the script's; {preset}, or all of --demos"
        add("--demonstrations", type=between(0, 10**4), metavar="N", help=shown)
        extra = "for bc: exactly this many more steps of scripted demonstrations"
        add("--actions", type=between(0, 10**7), metavar="N", help=extra)
        own = "a lab's own: python:MODULE:NAME, lerobot:FOLDER or openpi:URL; default: ours"
        add("--policy", metavar="SPEC", help=own)
        add("--out", type=Path, metavar="DIR", required=True, help="the folder for the results")
        add("--budget", choices=modes, help=preset)
        add("--steps", type=between(1, 10**7), help=f"the steps to work and retrain for; {preset}")
        add("--episodes", type=between(1, 10**5), help=f"the episodes in each evaluation; {preset}")
        add(
            "--risk-episodes",
            type=between(0, 10**5),
            help=f"the episodes that score risk_auroc; {preset}",
        )
        add("--skip-first", action="store_true", help="save the time that first_successes takes")
        add("--raw", action="store_true", help="use no hand-made features or pose")
        parts = "the parts that the policy sees; default: all numbers and colour cameras"
        add("--inputs", nargs="+", default=(), metavar="NAME", help=parts)
        add("--encoder", choices=ENCODERS, help=f"for the cameras; default: {DEFAULT_ENCODER}")
        add("--no-stuck", action="store_true", help="never ask for being stuck")
        add(
            "--reaction-steps",
            type=between(0, 100),
            default=0,
            help="how many steps late the script lets a key go",
        )
        add(
            "--wrong-keys",
            type=between(0.0, 1.0),
            default=0.0,
            help="the share of steps on which the script presses a wrong key",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        task = load_task(options["task"])
        names = inspect.signature(choose_settings).parameters
        settings = choose_settings(**{name: options[name] for name in names})
        demonstrations = read_demonstrations(options["demos"], task) if options["demos"] else []
        if options["demos"] and (wanted := options["demonstrations"]) is not None:
            if wanted > len(demonstrations):
                raise ThriftyError(
                    f"{options['demos']} has {len(demonstrations)} demonstrations, not {wanted}."
                )
            demonstrations = demonstrations[:wanted]

        os.environ.setdefault("OMP_NUM_THREADS", "1")  # The same sums on any number of cores.
        from worker.experiment.run import Experiment  # Loads torch.

        try:
            with progress_bars() as progress:
                result = Experiment(settings, demonstrations, options["out"], progress).run()
        except OSError as error:
            raise ThriftyError(f"Cannot use {options['out']}: {error}.") from error
        summary = "With a scripted supervisor: {auto_successes} of {auto_episodes} successes alone"
        if result["aided_episodes"]:
            summary += (
                ", and {aided_successes} of {aided_episodes} with help, after"
                " {supervisor_actions:,} supervisor actions at a request rate of {request_rate:.3%}"
            )
        self.stdout.write(summary.format(**result) + ".")
        self.stdout.write(str(options["out"] / "result.json"))
