"""Carries out the runs that have no record yet. If it is stopped, it goes on where it was."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.metaworld.plan import stages
from benchmarks.metaworld.records import PATH, Records, add_record, read_records
from benchmarks.metaworld.runs import ALONE, CLONING, OURS, Run


def measure(runs: list[Run], records: Path, folder: Path, jobs: int) -> None:
    done = read_records(records)

    def actions(run: Run) -> int | None:
        is_cloning = run.method == CLONING
        return done[replace(run, method=OURS)]["supervisor_actions"] if is_cloning else None

    for run in runs:
        if run not in done and (row := _known_already(run, done)):
            add_record(records, done.setdefault(run, row))
    with ProcessPoolExecutor(jobs) as pool:
        due = [pool.submit(run.carry_out, folder, actions(run)) for run in runs if run not in done]
        for number, finished in enumerate(as_completed(due), start=1):
            add_record(records, row := finished.result())
            print(
                "{} of {}: {task}, {form}, seed {seed}, {method}, {variant}: {auto_successes} of"
                " {auto_episodes} from {supervisor_actions} actions".format(
                    number, len(due), **row
                ),
                flush=True,
            )


def _known_already(run: Run, done: Records) -> dict[str, Any] | None:
    """Where ours never asked, it practised alone, and cloning has only the first demonstrations."""
    ours = done.get(replace(run, method=OURS))
    if run.method not in (ALONE, CLONING) or not ours or ours["supervisor_actions"]:
        return None
    same = ours | vars(run) | {"cpu_s": 0.0, "aided_successes": 0, "aided_episodes": 0}
    cloned = {"auto_successes": ours["first_successes"], "robot_steps": 0}
    return same | cloned if run.method == CLONING else same


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=Path, default=PATH, help="default: the manual's")
    parser.add_argument("--runs", type=Path, default=Path("runs/metaworld"), help="for checkpoints")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1, help="one core each")
    options = parser.parse_args()
    for runs in stages():
        measure(runs, options.records, options.runs, options.jobs)


if __name__ == "__main__":
    main()
