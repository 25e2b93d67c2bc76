"""Scales, encodes and sends a real-time robot's pictures, away from the thread of its loop.

One thread serves the driver and another serves everyone else, so the driver never waits for them.
"""

import logging
import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import simplejpeg
from msgspec.structs import replace

from robots._flow import LEVELS, Level
from robots.agent._live_video import Size, VideoEncoder, has_h264
from robots.agent._sender import Sender
from robots.agent.link import Link
from robots.pictures import _shrunk_to_fit, preview, squeezed, to_jpeg
from robots.protocol import (
    MAX_FRAME_BYTES,
    MAX_VIEW_BYTES,
    Detail,
    Stream,
    Streams,
    Video,
    View,
    pack_frame,
)
from thrifty.arrays import Image
from thrifty.parts import Part

logger = logging.getLogger(__name__)

THUMBNAIL_SHRINK = 2
THUMBNAIL_INTERVAL_S = 0.25  # While the robot works alone.
LOOK_S = 0.1  # How often to check for a requested key frame while no new picture comes.
# The least time between frames, which keeps a very quick robot within the server's limits.
DRIVER_INTERVAL_S, OTHERS_INTERVAL_S = 1 / 200, 1 / 45
OTHERS_KEY_INTERVAL_S = 0.5  # So that one onlooker cannot fill the others' stream with key frames.
SMALL_PX = 160  # A slow link does not make a picture narrower than this.
MOST_WAITING_STILLS = 8


class Picture(NamedTuple):
    pixels: Image  # A copy, since a camera may use its buffer again.
    width: int  # The size at which it is to be shown, at most.
    height: int
    part: Part | None = None  # Set if `pixels` is this part's reading, which may be depth.

    def size(self, shrink: float = 1) -> Size:
        rows, columns = self.pixels.shape[:2]
        scale = min(1, self.width / columns, self.height / rows)
        scale = min(scale, max(scale / shrink, SMALL_PX / columns))
        return max(1, round(scale * columns)), max(1, round(scale * rows))

    def scaled(self, shrink: float = 1) -> Image:
        if self.part:
            return preview(self.part, self.pixels, *self.size(shrink))
        return _shrunk_to_fit(self.pixels, *self.size(shrink))


class Capture(NamedTuple):
    """A view of the robot, with the pictures that were taken for it."""

    view: View
    detail: Detail
    pictures: Sequence[Picture]
    start: bytes | None = None  # The JPEG that `view.start_picture` names.


class _Feed:
    """One encoding in which captures are sent: JPEG, or an H.264 stream."""

    def __init__(self, is_for_driver: bool) -> None:
        self.capture: Capture | None = None  # The last that was sent.
        self.sent_at = -math.inf
        self._is_for_driver = is_for_driver
        self._interval_s = DRIVER_INTERVAL_S if is_for_driver else OTHERS_INTERVAL_S

    def is_due(self, capture: Capture, wanted: Streams, floor: int) -> bool:
        raise NotImplementedError

    def frame(self, capture: Capture, wanted: Streams, floor: int) -> bytes:
        """Encode a capture. `floor` is the best level of quality that the uplink allows."""
        raise NotImplementedError

    def _has_rested(self, interval_s: float) -> bool:
        return time.monotonic() - self.sent_at >= max(interval_s, self._interval_s)


class _Jpegs(_Feed):
    def is_due(self, capture: Capture, wanted: Streams, floor: int) -> bool:
        interval_s = LEVELS[floor].interval_s
        if not self._is_for_driver:
            is_thinned = wanted.jpegs != capture.detail
            interval_s = max(floor * OTHERS_INTERVAL_S * 4, THUMBNAIL_INTERVAL_S * is_thinned)
        return capture is not self.capture and self._has_rested(interval_s)

    def frame(self, capture: Capture, wanted: Streams, floor: int) -> bytes:
        level = LEVELS[floor]
        pictures, shrink, start = capture.pictures, level.shrink, capture.start
        if wanted.jpegs != "full":
            pictures, start = pictures[: wanted.jpegs == "thumbnail"], None
            shrink *= THUMBNAIL_SHRINK if capture.detail == "full" else 1
        jpegs = [
            simplejpeg.encode_jpeg(each.scaled(shrink), level.jpeg_quality, colorsubsampling="420")
            for each in pictures
        ]
        jpegs = squeezed([*jpegs, start] if start else jpegs, MAX_FRAME_BYTES - MAX_VIEW_BYTES)
        return pack_frame(capture.view, jpegs)


class _H264(_Feed):
    def __init__(self, stream: Stream) -> None:
        super().__init__(stream.is_for_driver)
        self._stream = stream
        self._encoder: VideoEncoder | None = None
        self._number = 0
        self._requests, self._key_at = -1, -math.inf  # Of the last key frame.
        self._start: tuple[bytes | None, list[Picture]] = None, []

    def is_due(self, capture: Capture, wanted: Streams, floor: int) -> bool:
        is_new = capture is not self.capture or self._owes_key(wanted)
        return (
            capture.detail == "full" and is_new and self._has_rested(self._level(floor).interval_s)
        )

    def frame(self, capture: Capture, wanted: Streams, floor: int) -> bytes:
        level, pictures = (
            self._level(floor),
            [*capture.pictures, *self._start_picture(capture.start)],
        )
        rate_hz = capture.view.real_time.rate_hz if capture.view.real_time else 30
        rate_hz = min(rate_hz, 1 / max(level.interval_s, self._interval_s))
        settings = [each.size(level.shrink) for each in pictures], level, rate_hz
        is_key = self._owes_key(wanted)
        # It is put back only on success, so that after an error the stream begins again.
        encoder, self._encoder = self._encoder, None
        if not encoder or encoder.settings != settings:
            encoder, is_key = VideoEncoder(*settings), True
        packets = encoder.encode([each.pixels for each in pictures], is_key, self._is_for_driver)
        self._encoder, self._number = encoder, (self._number + 1) % 2**31
        if is_key:
            self._requests, self._key_at = dict(wanted.videos)[self._stream], time.monotonic()
        video = Video(
            stream=self._stream, number=self._number, is_key=is_key, level=LEVELS.index(level)
        )
        return pack_frame(replace(capture.view, video=video), packets)

    def _level(self, floor: int) -> Level:
        return LEVELS[min(max(self._stream.level, floor), len(LEVELS) - 1)]

    def _owes_key(self, wanted: Streams) -> bool:
        may_now = self._is_for_driver or time.monotonic() - self._key_at >= OTHERS_KEY_INTERVAL_S
        return may_now and dict(wanted.videos)[self._stream] != self._requests

    def _start_picture(self, jpeg: bytes | None) -> list[Picture]:
        """Decode the picture of a failed start, to be sent as one more camera that never moves."""
        if jpeg is not self._start[0]:
            decoded = [simplejpeg.decode_jpeg(jpeg)] if jpeg else []
            self._start = jpeg, [Picture(each, each.shape[1], len(each)) for each in decoded]
        return self._start[1]


class Streamer:
    """Encodes the newest capture for each stream that the server wants, and sends it."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._capture: Capture | None = None
        self._changed = threading.Condition()
        self._has_video = has_h264()
        self._has_failed = False
        self._keeper = ThreadPoolExecutor(1, "stills")
        self._keeping: list[Future[None]] = []
        for is_for_driver in (True, False):
            name = "driver's pictures" if is_for_driver else "others' pictures"
            threading.Thread(None, self._run, name, [is_for_driver], daemon=True).start()

    def show(self, capture: Capture) -> None:
        """Queue a capture for sending, in place of any that has not been encoded yet."""
        with self._changed:
            self._capture = capture._replace(view=replace(capture.view, has_video=self._has_video))
            self._changed.notify_all()

    def keep(self, pictures: dict[str, Picture], jpegs: dict[str, bytes]) -> None:
        """Encode the pictures into `jpegs` in the background, or skip them if too many wait."""

        def encode() -> None:
            jpegs.update({name: to_jpeg(each.scaled()) for name, each in pictures.items()})

        self._keeping = [each for each in self._keeping if not each.done()]
        if pictures and len(self._keeping) < MOST_WAITING_STILLS:
            self._keeping.append(self._keeper.submit(encode))

    def wait_until_kept(self) -> None:
        self._keeper.submit(lambda: None).result()

    def _run(self, is_for_driver: bool) -> None:
        feeds: dict[Stream | None, _Feed] = {}  # None stands for JPEG.
        seen: Capture | None = None
        served: Sender | None = None
        while not self._link._is_closed:
            with self._changed:
                if self._capture is seen:
                    self._changed.wait(LOOK_S)
                seen = self._capture
            if (sender := self._link._sender) is not served:
                feeds, served = {}, sender
            if not sender or not self._link.orders.directive:
                continue
            wanted = sender.wanted
            feeds = {
                key: feeds.get(key) or (_H264(key) if key else _Jpegs(is_for_driver))
                for key in _feeds_in(wanted, is_for_driver)
            }
            # The longest unserved goes first, so that a narrow uplink starves none.
            for feed in sorted(feeds.values(), key=lambda feed: feed.sent_at):
                self._serve(feed, sender, wanted, is_for_driver)

    def _serve(self, feed: _Feed, sender: Sender, wanted: Streams, is_for_driver: bool) -> None:
        floor = sender.floor(is_for_driver)
        if not (self._capture and feed.is_due(self._capture, wanted, floor)):
            return
        if not sender.wait_for_room(LOOK_S):
            return
        feed.capture, feed.sent_at = (capture := self._capture), time.monotonic()
        if isinstance(feed, _H264) and capture.detail != "full":
            return
        try:
            sender.send_frame(feed.frame(capture, wanted, floor), is_for_driver)
        except Exception:
            if not self._has_failed:
                logger.exception("Cannot encode a picture.")
            self._has_failed = True


def _feeds_in(wanted: Streams, is_for_driver: bool) -> list[Stream | None]:
    videos = [stream for stream, _ in wanted.videos if stream.is_for_driver == is_for_driver]
    has_jpegs = wanted.jpegs != "none" and wanted.are_jpegs_for_driver == is_for_driver
    return [*videos, None] if has_jpegs else [*videos]
