"""The emulator's own folder: its calibration files, the links to its ports, and its address."""

import contextlib
import itertools
import json
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from thrifty.errors import ThriftyError

NAME = "so101_emulator"
DESCRIPTION = "emulator.json"


@contextlib.contextmanager
def claimed_folder(home: Path) -> Iterator[Path]:
    """Take the first folder in `home` that no running emulator has."""
    for number in itertools.count(1):
        folder = home / (NAME if number == 1 else f"{NAME}_{number}")
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(folder / "lock").acquire(timeout=0)
        except Timeout:
            continue
        with lock:
            (folder / DESCRIPTION).unlink(missing_ok=True)
            try:
                yield folder
            finally:
                (folder / DESCRIPTION).unlink(missing_ok=True)
        return


def control_url(home: Path) -> str:
    """Return the address of the first emulator that was started from `home`."""
    try:
        return str(json.loads((home / NAME / DESCRIPTION).read_text())["control"])
    except (OSError, ValueError, KeyError):
        raise ThriftyError(
            f"No emulator runs from {home}. Start one, or give its --port."
        ) from None
