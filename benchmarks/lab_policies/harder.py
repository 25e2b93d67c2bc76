"""Runs policies that the correction was not designed on, as far as they have no record yet."""

import argparse
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.lab_policies import scripts
from benchmarks.lab_policies.runs import PATH as MAIN_PATH
from benchmarks.lab_policies.runs import REPORTED, SEEDS, TASKS, Run, read_rows
from benchmarks.metaworld.records import add_record
from thrifty.algorithms import Algorithm
from thrifty.learning.progress import no_progress

PATH = MAIN_PATH.with_name("lab-policies-harder.jsonl")
UNLIKE, DRIFTING = scripts.Unlike.kind, scripts.Drifting.kind
# The gate seldom asks about a policy that is right, and with no help there is no correction.
# So this is `UNLIKE` again, but it asks at random.
INTERRUPTED, NEEDLESS_ALPHA = "interrupted", 0.001
OTHER_TASK = "push_wall"
PLANNED = [
    *(Run(policy, task, SEEDS[0]) for policy in (UNLIKE, INTERRUPTED) for task in TASKS),
    Run(DRIFTING, OTHER_TASK, SEEDS[0]),
]


def carry_out(run: Run) -> dict[str, Any]:
    from benchmarks.lab_policies.recording import Recording  # This loads torch.

    kind = UNLIKE if run.policy == INTERRUPTED else run.policy
    settings = run.settings(f"python:{scripts.__name__}:{kind}_{run.task}")
    if run.policy == INTERRUPTED:
        settings = replace(settings, algorithm=Algorithm.RANDOM, alpha=NEEDLESS_ALPHA)
    with TemporaryDirectory() as folder:
        result = Recording(settings, [], Path(folder), no_progress).run()
    return vars(run) | {name: result[name] for name in REPORTED}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=Path, default=PATH, help="default: the manual's")
    records = parser.parse_args().records
    done = {Run(row["policy"], row["task"], row["seed"]) for row in read_rows(records)}
    for run in (run for run in PLANNED if run not in done):
        add_record(records, row := carry_out(run))
        print(f"{run}: from {row['first_successes']} to {row['auto_successes']}", flush=True)


if __name__ == "__main__":
    main()
