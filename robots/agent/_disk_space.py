"""Keeps a robot from filling its disk, and from losing a step if something else fills it."""

import errno
import logging
import shutil
from pathlib import Path
from tempfile import TemporaryFile

logger = logging.getLogger(__name__)

# No episode starts with less than this free, or this share of a small disk.
RESERVE_BYTES, RESERVE_SHARE = 256 * 2**20, 0.025
_LEAST_SPARE_BYTES = 128 * 2**10


def _free_and_reserve(folder: Path) -> tuple[int, float]:
    total, _, free = shutil.disk_usage(folder)
    return free, min(RESERVE_BYTES, RESERVE_SHARE * total)


class RoomToStart:
    """Tells whether an episode may start, and logs each time that changes."""

    def __init__(self, folder: Path) -> None:
        # The folder of journals is made only once the robot has connected.
        self._folder = next(each for each in (folder, *folder.parents) if each.exists())
        self._had_room = True

    def __call__(self) -> bool:
        free, reserve = _free_and_reserve(self._folder)
        if (has_room := free >= reserve) != self._had_room:
            news = "has room again" if has_room else "is nearly full. The robot waits for room"
            logger.warning("The disk of %s %s.", self._folder, news)
        self._had_room = has_room
        return has_room


class JournalFile:
    """A new file that holds some disk space back, so that it can be finished on a full disk."""

    def __init__(self, path: Path, spare_bytes: int) -> None:
        self._folder, self._size = path.parent, 0
        self._spare = TemporaryFile(buffering=0, dir=self._folder)  # noqa: SIM115
        self._spare.write(bytes(_LEAST_SPARE_BYTES + spare_bytes))
        self.raw = path.open("xb", buffering=0)
        self.is_short_of_room = False  # If so, the episode must end.

    def write(self, data: bytes) -> None:
        """Append all of `data`. Raises `OSError` if even the spare space is not enough."""
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[self.raw.write(rest) :]
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT) or self._spare.closed:
                    raise
                self._spare.close()
                self.is_short_of_room = True
        self._size += len(data)
        # To upload a long journal, the robot needs as much room again.
        free, reserve = _free_and_reserve(self._folder)
        self.is_short_of_room |= free < self._size + reserve / 2

    def close(self) -> None:
        self.raw.close()
        self._spare.close()
