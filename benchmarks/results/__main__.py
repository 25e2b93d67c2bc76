"""Runs the experiments that have no result yet, then writes docs/results.md from all of them."""

import os
import shutil
import subprocess
import sys
from argparse import ArgumentParser
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

from benchmarks.results.plan import PEG, RUNS
from benchmarks.results.report import render
from benchmarks.stack import THRIFTYWEB

RESULTS = Path("docs/results")


def main() -> None:
    parser = ArgumentParser(prog="make results", description=__doc__)
    parser.add_argument("names", nargs="*", default=["*"], help="such as 'peg-default-*'")
    parser.add_argument("--demos", type=Path, default=Path("../shared/data/peg-human-30.pkl"))
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="for the runs' folders")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="runs at a time")
    options = parser.parse_args()
    chosen = dict.fromkeys(n for pattern in options.names for n in RUNS if fnmatch(n, pattern))
    if not chosen:
        parser.error(f"no run has such a name. Choose from: {', '.join(RUNS)}")
    missing = [name for name in chosen if not (RESULTS / f"{name}.json").exists()]
    if any(PEG in RUNS[name] for name in missing) and not options.demos.is_file():
        parser.error(f"{options.demos} is missing. Give --demos the authors' robosuite-30.pkl.")
    with ThreadPoolExecutor(max(options.jobs, 1)) as pool:
        failures = list(filter(None, pool.map(partial(_run, options.runs, options.demos), missing)))
    RESULTS.with_suffix(".md").write_text(render(RESULTS))
    if failures:
        sys.exit("\n".join(failures))


def _run(runs: Path, demos: Path, name: str) -> str | None:
    """Return what went wrong, if anything."""
    folder = runs / name
    folder.mkdir(parents=True, exist_ok=True)
    arguments = [*RUNS[name].split(), "--out", str(folder)]
    if PEG in arguments:
        arguments += ["--demos", str(demos)]
    log = folder / "progress.log"
    print(f"{name}: started. Its progress is in {log}.", flush=True)
    with log.open("a") as file:
        failed = subprocess.call([*THRIFTYWEB, "experiment", *arguments], stdout=file, stderr=file)
    if failed:
        return f"{name} failed: {log.read_text().splitlines()[-1]}"
    RESULTS.mkdir(exist_ok=True)
    shutil.copy(folder / "result.json", RESULTS / f"{name}.json")
    print(f"{name}: done.", flush=True)
    return None


if __name__ == "__main__":
    main()
