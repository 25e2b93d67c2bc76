"""Tells a file's format by its first bytes."""

from pathlib import Path
from typing import Literal

from thrifty.errors import BadDataError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048)  # After a user block, as MATLAB writes one.
_STAND_INS = {
    b"version https://git-lfs": "a Git LFS pointer. Fetch the real file with `git lfs pull`",
    b"/annex/objects": "a git-annex pointer. Fetch the real file with `git annex get`",
    b"<!doctype html": "a web page. Download the raw file",
}
_OTHERS = {
    b"\x1f\x8b": "a gzip archive. Unpack it first",
    b"PAR1": "one Parquet file. Give the whole LeRobot folder, or a zip of it",
}


def format_of(path: Path) -> Literal["hdf5", "zip"] | None:
    """Return whether a file is HDF5 or a zip archive, or None if it is neither."""
    start = _start(path)
    if any(start[offset:].startswith(_HDF5) for offset in _HDF5_OFFSETS):
        return "hdf5"
    return "zip" if start.startswith((b"PK\x03\x04", b"PK\x05\x06")) else None


def refuse_stand_in(path: Path) -> None:
    """Raise `BadDataError` for an empty file, a Git LFS or annex pointer, or a web page."""
    if not (start := _start(path)):
        raise BadDataError("it is empty.")
    _refuse(start.lstrip().lower(), _STAND_INS)


def refuse_other_format(path: Path) -> None:
    """Raise `BadDataError`, with advice, for a gzip archive or a lone Parquet file."""
    _refuse(_start(path), _OTHERS)


def _refuse(start: bytes, kinds: dict[bytes, str]) -> None:
    for signature, what in kinds.items():
        if start.startswith(signature):
            raise BadDataError(f"it is {what}.")


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HDF5_OFFSETS[-1] + len(_HDF5))
