"""Takes the measurements that have no result file yet, then writes the pages that report them."""

import json
import os
import shutil
import subprocess
import sys
from argparse import ArgumentParser
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

from benchmarks.results import features, report
from benchmarks.results.plan import BENCHMARKS, FEATURES, MEASUREMENTS, PEG, RUNS
from benchmarks.results.report import RESULTS
from benchmarks.stack import THRIFTYWEB


def main() -> None:
    parser = ArgumentParser(prog="make results", description=__doc__)
    parser.add_argument("names", nargs="*", default=["*"], help="such as 'peg-paper-*'")
    parser.add_argument("--demos", type=Path, default=Path("../shared/data/peg-human-30.pkl"))
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="for the runs' folders")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="runs at a time")
    options = parser.parse_args()
    chosen = [name for name in MEASUREMENTS if any(fnmatch(name, each) for each in options.names)]
    if not chosen:
        parser.error(f"no measurement has such a name. Choose from: {', '.join(MEASUREMENTS)}")
    missing = [name for name in chosen if not _file(name).exists()]
    runs = [name for name in missing if name in RUNS]
    needs_demos = FEATURES in missing or any(PEG in RUNS[name] for name in runs)
    if needs_demos and not options.demos.is_file():
        parser.error(f"{options.demos} is missing. Give --demos the authors' robosuite-30.pkl.")
    RESULTS.mkdir(exist_ok=True)
    with ThreadPoolExecutor(max(options.jobs, 1)) as pool:
        failures = list(filter(None, pool.map(partial(_run, options.runs, options.demos), runs)))
    if FEATURES in missing:
        _save(FEATURES, features.measure(options.demos))
    # Benchmarks come last and one at a time, because each needs the machine to itself.
    failures += filter(None, (_bench(name) for name in missing if name in BENCHMARKS))
    if problems := failures or _write_pages():
        sys.exit("\n".join(problems))


def _write_pages() -> list[str]:
    """Write the pages, and return what is left to do before they are complete and true."""
    if missing := [name for name in MEASUREMENTS if not _file(name).exists()]:
        return [f"The pages were not written, because these have no result: {', '.join(missing)}."]
    results = report.load(Path())
    for path, text in report.pages(Path(), results).items():
        path.write_text(text)
    untrue = [words for words, holds in report.all_claims(Path(), results).items() if not holds]
    return [f'The results no longer bear out "{words}". Rewrite that claim.' for words in untrue]


def _file(name: str) -> Path:
    return RESULTS / f"{name}.json"


def _save(name: str, result: object) -> None:
    _file(name).write_text(json.dumps(result, indent=2, ensure_ascii=False) + "\n")


def _bench(name: str) -> str | None:
    """Run a benchmark and save its figures. Return what went wrong, if anything."""
    command = [*THRIFTYWEB, "bench", BENCHMARKS[name], "--json"]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        return f"{name} failed."
    _save(name, json.loads(done.stdout.splitlines()[-1]))
    return None


def _run(runs: Path, demos: Path, name: str) -> str | None:
    """Run an experiment and keep its result. Return what went wrong, if anything."""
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
    shutil.copy(folder / "result.json", _file(name))
    print(f"{name}: done.", flush=True)
    return None


if __name__ == "__main__":
    main()
