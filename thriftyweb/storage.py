"""File storage for episodes and weights."""

import contextlib
import io
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.files import File
from django.core.files.storage import FileSystemStorage, default_storage
from django.db import transaction

from robots._files import sync
from thrifty.errors import ThriftyError

NEARLY_FULL_BYTES = 32 * 2**20
# Robots' uploads leave this much free, or this share of a small disk.
RESERVE_BYTES = 2 * 2**30
RESERVE_SHARE = 0.05


class NoRoomError(ThriftyError):
    """An upload would eat into the space that the database and the policies need."""


class DurableStorage(FileSystemStorage):
    """Returns from `save` once the file is on disk, so no row can point at half a file."""

    def save(self, name: str | None, content: Any, max_length: int | None = None) -> str:
        name = self.get_available_name(name or content.name, max_length)
        try:
            name = super().save(name, content, max_length)
            sync(Path(self.path(name)))
        except Exception:
            with contextlib.suppress(OSError):
                self.delete(name)  # Or each retry would leave another stump on a full disk.
            raise
        return name

    def put(self, name: str, content: Any) -> None:
        """Save a file under exactly this name, in place of any that has it."""
        self.delete(name)
        self.save(name, content)

    def read_range(self, name: str, start: int, stop: int) -> bytes:
        with Path(self.path(name)).open("rb") as file:
            file.seek(start)
            return file.read(stop - start)


class _Blocks(io.RawIOBase):
    def __init__(self, blocks: Iterator[bytes | memoryview]) -> None:
        self._blocks = filter(len, blocks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(rest))
        buffer[:size], self._rest = rest[:size], rest[size:]
        return size


def as_file(blocks: Iterator[bytes | memoryview]) -> File[bytes]:
    """Wrap blocks so that a storage can save them without holding them all in memory."""
    return File(io.BufferedReader(_Blocks(blocks)))


def delete_on_commit(names: Iterable[str | None]) -> None:
    """Delete stored files once the open transaction commits. Blank names are skipped."""
    for name in filter(None, names):
        transaction.on_commit(partial(default_storage.delete, name), robust=True)


def read_range(name: str, start: int, stop: int) -> bytes:
    """Read part of a stored file. From a bucket, nothing else of it is downloaded."""
    return bytes(default_storage.read_range(name, start, stop)) if start < stop else b""  # type: ignore[attr-defined]


def folders_by_disk() -> list[Path]:
    """Return the data folder, and then the storage's folder if that is on another disk."""
    home, files = Path(settings.THRIFTY_HOME), Path(settings.MEDIA_ROOT)
    is_local = isinstance(default_storage, FileSystemStorage) and files.exists()
    return [home, files] if is_local and files.stat().st_dev != home.stat().st_dev else [home]


def reserve_bytes(disk_bytes: int) -> int:
    """Return how much of a disk of this size robots' uploads must leave free."""
    chosen: int = (settings.THRIFTY_DISK_RESERVE_GB or 0) * 2**30
    return int(chosen or min(RESERVE_BYTES, RESERVE_SHARE * disk_bytes))


def check_room(stored_bytes: int, scratch_bytes: int = 0) -> None:
    """Raise `NoRoomError` unless the storage and the data folder can take this much more."""
    folders = folders_by_disk()
    wanted = Counter({folders[0]: scratch_bytes})
    if isinstance(default_storage, FileSystemStorage):
        wanted[folders[-1]] += stored_bytes
    for folder, size in wanted.items():
        total, _, free = shutil.disk_usage(folder)
        if free - size < reserve_bytes(total):
            raise NoRoomError(
                "The server's disk is full, but for its reserve. "
                "The robot keeps this episode until there is room."
            )


def full_disk() -> str | None:
    """Return a message if a disk has no room left at all. This needs no database."""
    for folder in (settings.THRIFTY_HOME, settings.MEDIA_ROOT):
        with contextlib.suppress(OSError):
            if shutil.disk_usage(folder).free < NEARLY_FULL_BYTES:
                return (
                    "The server's disk is full. Robots keep their episodes, and their last good "
                    "policy, until there is room."
                )
    return None
