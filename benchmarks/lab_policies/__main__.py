"""Carries out the runs that have no record yet. ACT's need an environment with LeRobot."""

import argparse
from pathlib import Path

from benchmarks.lab_policies.runs import LABELS, PATH, Run, planned, read_rows
from benchmarks.metaworld.records import add_record
from robots._triton import load_triton_first


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="+", choices=LABELS)
    parser.add_argument("--records", type=Path, default=PATH, help="default: the manual's")
    parser.add_argument("--runs", type=Path, default=Path("runs/policies"), help="for checkpoints")
    options = parser.parse_args()
    load_triton_first("lerobot:")
    (folder := options.runs.resolve()).mkdir(parents=True, exist_ok=True)
    done = {Run(row["policy"], row["task"], row["seed"]) for row in read_rows(options.records)}
    for run in (run for run in planned(options.policies) if run not in done):
        add_record(options.records, row := run.carry_out(folder))
        print(
            "{policy}, {task}, seed {seed}: from {first_successes} to {auto_successes} of"
            " {auto_episodes}, after {supervisor_actions} actions".format(**row),
            flush=True,
        )


if __name__ == "__main__":
    main()
