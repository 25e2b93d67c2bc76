"""Ends a child of `thriftyweb up` when that is gone, even by `kill -9`."""

import os
import threading

LIFELINE_VARIABLE = "THRIFTY_LIFELINE"


def exit_with_parent() -> None:
    """The parent holds our standard input open, so its end is the parent's end."""
    if os.environ.pop(LIFELINE_VARIABLE, None):
        threading.Thread(target=_exit_at_end_of_input, name="lifeline", daemon=True).start()


def _exit_at_end_of_input() -> None:
    os.read(0, 1)
    os._exit(1)  # Every process is built to survive this.
