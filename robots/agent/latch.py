"""Remembers that a real robot must not move, until a person resumes it."""

import contextlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from uuid import uuid4

import msgspec
from msgspec.structs import replace

from robots._files import sync
from robots._text import one_line
from robots.protocol import MAX_CAUSE_CHARACTERS, Directive, Hold, Stop

logger = logging.getLogger(__name__)


class Latch:
    """Keeps a real robot held until a person resumes it. Any thread may use it.

    Each new hold has a new id, which the resume must name.
    """

    def __init__(self, wake: Callable[[], None]) -> None:
        """`wake` is called once the robot is held, to end any wait of the episode loop."""
        self._wake = wake
        self.hold: Hold | None = None
        self._path: Path | None = None
        self._lock = threading.Lock()

    def keep_in(self, path: Path) -> None:
        """Store presses of Stop in this file, and hold now if an earlier process stored one."""
        with self._lock:
            if self._path:
                return
            self._path = path
            try:
                hold = replace(msgspec.json.decode(path.read_bytes(), type=Hold), id=uuid4())
            except FileNotFoundError:
                return
            except (OSError, msgspec.DecodeError):
                hold = _new_hold("It was stopped before it was started again.")
            self._set(hold)

    def stop(self, press: Stop) -> None:
        with self._lock:
            self._set(replace(_new_hold(f"{press.by} pressed Stop."), stop=press.id))
            try:
                self._store()
            except OSError as error:  # The server remembers the press too.
                logger.error("Cannot store the stop in %s: %s", self._path, error)
        self._wake()

    def trip(self, cause: str) -> None:
        """Hold the robot because of a fault. If it is held already, the first cause is kept."""
        with self._lock:
            if self.hold:
                return
            self._set(_new_hold(cause))
        self._wake()

    def lose_link(self) -> None:
        """Hold, and void any resume that was on its way, since it could arrive hours later."""
        with self._lock:
            if self.hold:
                self.hold = replace(self.hold, id=uuid4())
            else:
                self._set(_new_hold("Its link to the server was lost."))
        self._wake()

    def follow(self, directive: Directive | None) -> bool:
        """Release the hold if the directive resumes this very hold, and return whether it did."""
        with self._lock:
            if not (self.hold and directive and directive.resumed == self.hold.id):
                return False
            if self._path:
                self._path.unlink(missing_ok=True)
            self.hold = None
        logger.info("A person has resumed the robot.")
        return True

    def _set(self, hold: Hold) -> None:
        self.hold = hold
        logger.warning("The robot is held until a person resumes it. %s", hold.cause)

    def _store(self) -> None:
        if self._path:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.write_bytes(msgspec.json.encode(self.hold))
            # On another thread, so that the link is not kept from its next message.
            threading.Thread(target=_sync, args=[self._path]).start()


def _sync(path: Path) -> None:
    """Make the file outlive a power cut. Even an empty one stops the robot at its next start."""
    with contextlib.suppress(OSError):  # A resume may have deleted it.
        sync(path)


def _new_hold(cause: str) -> Hold:
    # An error's text can hold what the wire and the database refuse.
    printable = one_line(cause[:2000].replace("\\u0000", " "))
    return Hold(id=uuid4(), cause=printable[:MAX_CAUSE_CHARACTERS])
