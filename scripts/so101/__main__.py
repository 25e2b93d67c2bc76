"""Runs an emulated SO-101 with its server. Other options go to `thriftyweb-robot join`."""

import argparse
import os
import shlex
import sys
import time
from pathlib import Path

from scripts.so101.demonstrations import demonstrate
from scripts.so101.lab import add_shared_options, is_alive, running_lab, stop_on_signals
from thrifty.errors import ThriftyError


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add_shared_options(parser)
    add = parser.add_argument
    add("--port", type=int, default=8000, help="the server's; default: %(default)s")
    add("--demonstrations", type=int, default=0, metavar="N", help="have a script record these")
    options, robot_options = parser.parse_known_args()
    home = Path(os.environ.get("THRIFTY_HOME") or "runs/so101").absolute()
    stop_on_signals()
    print("Starting the server and the emulator.", flush=True)
    with running_lab(home, options, options.port) as lab:
        # The emulator sets its own scene.
        robot_options = ["--reset-time=2", *robot_options]
        print(shlex.join(lab.command("join", *robot_options)), flush=True)
        with lab.robot(*robot_options) as robot:
            print(
                f"\nThe emulated SO-101 is at {lab.stack.url}, with data and logs in {home}\n"
                f"Sign in with this link, which works once:\n\n  {lab.stack.sign_in_link}\n\n"
                "Ctrl-C stops everything.",
                flush=True,
            )
            for done in demonstrate(lab, options.demonstrations):
                print(f"The script has recorded {done} of {options.demonstrations}.", flush=True)
            while is_alive(robot) and is_alive(lab.stack.process):
                time.sleep(0.5)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        pass
    except ThriftyError as error:
        sys.exit(f"Error: {error}")
