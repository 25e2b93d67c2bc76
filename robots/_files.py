"""Finds the data folder, and writes files so that a crash cannot leave half of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import platformdirs


def data_folder() -> Path:
    """Return the folder that THRIFTY_HOME names, or else the platform's folder for user data."""
    named = os.environ.get("THRIFTY_HOME") or platformdirs.user_data_dir("thriftyweb")
    return Path(named).expanduser()


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid4().hex}.partial")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Wait until a file and its entry in its folder are on the disk, to outlive a power cut."""
    for written in (path, path.parent):
        descriptor = os.open(written, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
