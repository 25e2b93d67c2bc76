"""A bus on a pseudo-terminal, which stands in for its USB cable."""

import contextlib
import fcntl
import os
import selectors
import termios
import tty
from pathlib import Path

from robots._so101_emulator.bus import Bus


class Port:
    """A bus's pseudo-terminal. Its name may change when replugged, so `link` points to it."""

    def __init__(self, bus: Bus, link: Path, selector: selectors.BaseSelector) -> None:
        self.bus, self.link = bus, link
        self.path: str | None = None  # None while it is unplugged.
        self._selector = selector
        self.plug()

    def plug(self) -> None:
        if self.path:
            return
        # We keep their end open too, or ours would fail each time that they close it.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.path = os.ttyname(self._theirs)
        self.link.unlink(missing_ok=True)
        self.link.symlink_to(self.path)
        self._selector.register(self._ours, selectors.EVENT_READ, self._serve)

    def unplug(self) -> None:
        """Close the port. The servos have their own power, so they keep their torque and goals."""
        if not self.path:
            return
        self.path = None
        self.link.unlink(missing_ok=True)
        self._selector.unregister(self._ours)
        os.close(self._ours)
        os.close(self._theirs)

    def _serve(self) -> None:
        with contextlib.suppress(BlockingIOError):  # Replies that nobody reads are lost.
            os.write(self._ours, self.bus.exchange(os.read(self._ours, 4096)))
        # A program that is killed would leave its exclusive hold on the terminal for ever.
        fcntl.ioctl(self._theirs, termios.TIOCNXCL)
