"""Checks the SO-101's page of the manual, with the real LeRobot, the emulator and Chromium."""

import argparse
import sys
import tempfile
from pathlib import Path

from scripts.so101 import check_browser, check_data, check_faults
from scripts.so101.lab import add_shared_options, running_lab, stop_on_signals
from scripts.so101.tap import Tap
from thrifty.errors import ThriftyError

PARTS = {"browser": check_browser, "faults": check_faults, "data": check_data}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_shared_options(parser)
    add = parser.add_argument
    add("--only", choices=PARTS, nargs="+", default=PARTS, help="default: all")
    add("--demonstrations", type=int, default=10, help="by the leader; default: %(default)s")
    add("--out", type=Path, help="a new folder in which to keep the data and the logs")
    options = parser.parse_args()
    stop_on_signals()
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.only:
            home = (options.out or Path(scratch)).absolute() / name
            emulate = [sys.executable, "-m", "scripts.so101.tap"]
            with running_lab(home, options, emulate=emulate) as lab:
                PARTS[name].check(lab, Tap(home), options)


if __name__ == "__main__":
    try:
        main()
    except ThriftyError as error:
        sys.exit(f"FAILED: {error}")
