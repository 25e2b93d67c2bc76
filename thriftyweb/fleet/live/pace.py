"""Fits one viewer's pictures to their link, at no cost to the robot or to other viewers."""

from collections import deque
from statistics import median

import simplejpeg

from robots import protocol

# Divisor of each side, and JPEG quality. Each level has about half the bytes of the one before.
LEVELS = ((1, 35), (2, 55), (2, 20), (4, 30))
SLOW_S, QUICK_S = 0.1, 0.035  # How much longer a frame takes than a bare round trip.
SLOW_FRAMES, QUICK_FRAMES = 3, 12
BACKLOG_S = 0.3  # A ping that is this much slower shows that frames are queueing.
MAX_PIXELS = 4096**2


class Pace:
    """A client that reports no round trips, such as a script, keeps the pictures as they are."""

    def __init__(self) -> None:
        self.level = 0
        self._round_trips_s: deque[float] = deque(maxlen=60)
        self._extras_s: deque[float] = deque(maxlen=QUICK_FRAMES)

    @property
    def round_trip_s(self) -> float:
        return min(self._round_trips_s, default=0.0)

    def note_round_trip(self, seconds: float) -> None:
        self._round_trips_s.append(seconds)
        if seconds - min(self._round_trips_s) > BACKLOG_S and not self.level:
            self._change(+1)

    def note_frame(self, seconds: float) -> None:
        """Record the time from sending a frame to its acknowledgement."""
        if not self._round_trips_s:
            return
        self._extras_s.append(seconds - min(self._round_trips_s))
        extras = list(self._extras_s)
        if len(extras) >= SLOW_FRAMES and median(extras[-SLOW_FRAMES:]) > SLOW_S:
            self._change(+1)
        elif len(extras) == QUICK_FRAMES and median(extras) < QUICK_S:
            self._change(-1)

    def note_sharp_frame(self, seconds: float) -> None:
        """Record that time for a frame at full quality. If it was quick, the link has recovered."""
        if seconds - self.round_trip_s < SLOW_S:
            self._change(-self.level)

    def _change(self, by: int) -> None:
        self.level = min(max(self.level + by, 0), len(LEVELS))
        self._extras_s.clear()


def lightened(frame: bytes, level: int) -> bytes:
    """Return the frame with smaller pictures, for a level from 1. This releases the GIL."""
    view, pictures = protocol.unpack_frame(frame)
    return protocol.pack_frame(view, [_lightened(each, *LEVELS[level - 1]) for each in pictures])


def _lightened(jpeg: bytes, shrink: int, quality: int) -> bytes:
    try:
        height, width, *_ = simplejpeg.decode_jpeg_header(jpeg)
        if height * width > MAX_PIXELS:
            return jpeg
        pixels = simplejpeg.decode_jpeg(
            jpeg, min_height=height // shrink, min_width=width // shrink
        )
        lighter: bytes = simplejpeg.encode_jpeg(pixels, quality, colorsubsampling="420")
    except ValueError:
        return jpeg
    return min(jpeg, lighter, key=len)
