"""The command `thriftyweb-robot`."""

import logging
import sys

from robots._cli import arguments
from robots._text import one_line
from robots._triton import load_triton_first
from thrifty.errors import ThriftyError

INTERRUPTED = 130


def main() -> None:
    try:
        options = arguments.parse(sys.argv[1:])
        _log_to_terminal(options.command)
        load_triton_first(getattr(options, "policy", None))
        if options.command == "doctor":
            from robots._cli.doctor import run
        elif options.command == "relax":
            from robots._cli.relaxing import run
        else:
            from robots._cli.joining import run
        run(options)
    except ThriftyError as error:
        sys.exit(f"Error: {one_line(str(error))}")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _log_to_terminal(command: str) -> None:
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    # The doctor gives each cause in a line of its own, where a robot would log a traceback.
    for package in ("robots", "thrifty"):
        logging.getLogger(package).setLevel(logging.INFO if command == "join" else logging.CRITICAL)
