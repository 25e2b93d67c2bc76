"""Tells how full the server's disks are, how fast they fill, and what takes the space."""

import contextlib
import os
import shutil
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal, TypeAlias

from django.conf import settings
from django.db import DatabaseError, connection
from django.template.defaultfilters import filesizeformat
from django.utils import timezone

from robots.datasets.naming import counted
from thriftyweb.storage import folders_by_disk, reserve_bytes
from thriftyweb.upkeep.models import Measurement

Level: TypeAlias = Literal["ok", "low", "full"]

# A disk is low with less room than this, or this share of a small one, or if it is soon full.
LOW_BYTES, LOW_SHARE, LOW_DAYS = 20 * 2**30, 0.1, 7
HISTORY = timedelta(days=7)
# What each folder of the storage, or of the data folder, holds.
_CONTENTS = {
    "episodes": "Episodes",
    "policies": "Policy versions",
    "replays": "Replays",
    "films": "Replays",  # Release 0.1.0 stored them here.
    "embeddings": "Cached embeddings of pictures",
    "transfers": "Imports and exports",
    "parts": "Uploads under way",
    "journals": "Journals of this server's robots",
    "experiments": "Experiments",
    "studies": "Studies",
}


@dataclass(frozen=True, kw_only=True)
class Disk:
    """A disk that holds the data folder or the storage."""

    folder: str
    total_bytes: int
    free_bytes: int
    reserve_bytes: int  # Uploads are refused once only this much is free.
    days_left: float | None  # Until then, at the last week's pace. Null if it is not filling.

    @property
    def room_bytes(self) -> int:
        return max(0, self.free_bytes - self.reserve_bytes)

    @property
    def used_bytes(self) -> int:
        return self.total_bytes - self.free_bytes

    @property
    def level(self) -> Level:
        if not self.room_bytes:
            return "full"
        is_soon_full = self.days_left is not None and self.days_left < LOW_DAYS
        is_low = self.room_bytes < min(LOW_BYTES, LOW_SHARE * self.total_bytes)
        return "low" if is_low or is_soon_full else "ok"

    @property
    def time_left(self) -> str:
        if self.days_left is None:
            return ""
        days = round(self.days_left)
        return f"about {counted(days, 'day')}" if self.days_left >= 1 else "less than a day"

    @property
    def warning(self) -> str:
        """Say what an administrator needs to know of this disk, or nothing if all is well."""
        if self.level == "full":
            return (
                f"The disk of {self.folder} is full, but for {filesizeformat(self.free_bytes)} "
                "of its reserve. Robots keep their episodes until there is room."
            )
        pace = f", which will last {self.time_left}" if self.time_left else ""
        room = f"It has room for {filesizeformat(self.room_bytes)} more{pace}."
        return f"The disk of {self.folder} is nearly full. {room}" if self.level == "low" else ""


def read_disks() -> list[Disk]:
    """Return the disks as they are now, the one with the least room first."""
    history: list[tuple[datetime, dict[str, int]]] = []
    with contextlib.suppress(DatabaseError):  # `doctor` also runs before the first start.
        recent = Measurement.objects.filter(at__gt=timezone.now() - HISTORY)
        history = list(recent.values_list("at", "free_bytes"))
    disks = []
    for folder in map(str, folders_by_disk()):
        total, _, free = shutil.disk_usage(folder)
        pace = _bytes_per_day([(each[folder], at) for at, each in history if folder in each], free)
        reserve = reserve_bytes(total)
        disks.append(
            Disk(
                folder=folder,
                total_bytes=total,
                free_bytes=free,
                reserve_bytes=reserve,
                days_left=max(0, free - reserve) / pace if pace > 0 else None,
            )
        )
    return sorted(disks, key=lambda disk: disk.room_bytes)


def warning(disks: list[Disk]) -> str:
    return " ".join(filter(None, (disk.warning for disk in disks)))


def _bytes_per_day(history: list[tuple[int, datetime]], free_now: int) -> float:
    """Return how fast a disk has filled since it was emptiest.

    That time counts as a day at least, so that one large import does not look like a flood.
    """
    if not history:
        return 0
    most_free, at = max(history)
    return (most_free - free_now) / max(1, (timezone.now() - at) / timedelta(days=1))


def measure_contents() -> dict[str, int]:
    """Add up the sizes of the files by what they hold. This reads every folder, so it is slow."""
    sizes: Counter[str] = Counter()
    storage = Path(settings.MEDIA_ROOT)
    entries = [entry for entry in Path(settings.THRIFTY_HOME).iterdir() if entry != storage]
    for entry in storage.glob("*"):  # A task's folder has one folder for each kind of content.
        entries += entry.glob("*") if entry.is_dir() and entry.name not in _CONTENTS else [entry]
    for entry in entries:
        other = "Database" if entry.name.startswith("db.sqlite3") else "Other files"
        sizes[_CONTENTS.get(entry.name, other)] += _size(entry)
    if connection.vendor == "postgresql":
        with connection.cursor() as cursor:
            cursor.execute("SELECT pg_database_size(current_database())")
            sizes["Database, on PostgreSQL's own disk"] = cursor.fetchone()[0]
    return dict(+sizes)


def _size(path: Path | os.DirEntry[str]) -> int:
    with contextlib.suppress(OSError):  # A file may be deleted meanwhile.
        if path.is_symlink() or not path.is_dir():
            return os.lstat(path).st_size
        with os.scandir(path) as entries:
            return sum(map(_size, entries))
    return 0
