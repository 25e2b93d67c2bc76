"""Scales, encodes and sends a real-time robot's pictures, away from the thread of its loop."""

import logging
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from robots.agent.link import Link
from robots.pictures import _shrunk_to_fit, preview, squeezed, to_jpeg
from robots.protocol import MAX_FRAME_BYTES, MAX_VIEW_BYTES, View, pack_frame
from thrifty.arrays import Image
from thrifty.parts import Part

logger = logging.getLogger(__name__)

LOOK_S = 0.1
MOST_WAITING_STILLS = 8


class Picture(NamedTuple):
    pixels: Image  # A copy, since a camera may use its buffer again.
    width: int  # The size at which it is to be shown, at most.
    height: int
    part: Part | None = None  # Set if `pixels` is this part's reading, which may be depth.

    def scaled(self, shrink: float = 1) -> Image:
        size = (max(1, int(px / shrink)) for px in (self.width, self.height))
        if self.part:
            return preview(self.part, self.pixels, *size)
        return _shrunk_to_fit(self.pixels, *size)


class Shot(NamedTuple):
    view: View
    pictures: Sequence[Picture]
    start: bytes | None  # The JPEG that `view.start_picture` names.


class Painter:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._shot: Shot | None = None
        self._changed = threading.Condition()
        self._keeper = ThreadPoolExecutor(1, "stills")
        self._keeping: list[Future[None]] = []
        threading.Thread(target=self._run, name="painter", daemon=True).start()

    def show(self, shot: Shot) -> None:
        """It replaces a shot that has not been encoded yet."""
        with self._changed:
            self._shot = shot
            self._changed.notify_all()

    def keep(self, pictures: dict[str, Picture], jpegs: dict[str, bytes]) -> None:
        """Add each picture to `jpegs` soon. A computer that cannot keep up leaves some out."""

        def encode() -> None:
            jpegs.update({name: to_jpeg(each.scaled()) for name, each in pictures.items()})

        self._keeping = [each for each in self._keeping if not each.done()]
        if pictures and len(self._keeping) < MOST_WAITING_STILLS:
            self._keeping.append(self._keeper.submit(encode))

    def wait_until_kept(self) -> None:
        self._keeper.submit(lambda: None).result()

    def _run(self) -> None:
        painted = None
        while not self._link._is_closed:
            with self._changed:
                if self._shot is painted:
                    self._changed.wait(LOOK_S)
                    continue
            if not (sender := self._link._sender):
                painted = self._shot
            elif sender.wait_for_room(LOOK_S) and (painted := self._shot):
                try:
                    jpegs = [to_jpeg(each.scaled()) for each in painted.pictures]
                    jpegs += [painted.start] if painted.start else []
                    jpegs = squeezed(jpegs, MAX_FRAME_BYTES - MAX_VIEW_BYTES)
                    sender.send_frame(pack_frame(painted.view, jpegs))
                except Exception:
                    logger.exception("Cannot encode a picture.")
