"""File storage for episodes and weights."""

import contextlib
import os
import shutil
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.files.storage import FileSystemStorage

NEARLY_FULL_BYTES = 32 * 2**20


class DurableStorage(FileSystemStorage):
    """Returns from `save` once the file is on disk, so no row can point at half a file."""

    def save(self, name: str | None, content: Any, max_length: int | None = None) -> str:
        name = self.get_available_name(name or content.name, max_length)
        try:
            name = super().save(name, content, max_length)
            path = Path(self.path(name))
            for written in (path, path.parent):
                descriptor = os.open(written, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)
        except OSError:
            with contextlib.suppress(OSError):
                self.delete(name)  # Or each retry would leave another stump on a full disk.
            raise
        return name

    def put(self, name: str, content: Any) -> None:
        """Under exactly this name."""
        self.delete(name)
        self.save(name, content)


def full_disk() -> str | None:
    """Told without the database, which could not record it."""
    for folder in (settings.THRIFTY_HOME, settings.MEDIA_ROOT):
        with contextlib.suppress(OSError):
            if shutil.disk_usage(folder).free < NEARLY_FULL_BYTES:
                return (
                    "The server's disk is full. Robots keep their episodes, and their last good "
                    "policy, until there is room."
                )
    return None
