"""Encodes a real-time robot's cameras as H.264, one packet for each picture and with no delay."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import cache
from typing import Any

from robots._flow import Level
from thrifty.arrays import Image

BUFFER_S = 0.12  # A key frame should take no longer than this, at its level's rate.
HEADER_KBIT = 8  # x264 writes its settings into the first frame.
LEAST_PX = 16  # Browsers refuse smaller pictures.
_X264 = (
    "keyint=infinite:scenecut=0"  # TCP loses nothing, so a key frame is made only on request.
    ":aq-mode=0:psy=0"
    ":qpmax=44"  # To stay within its rate, x264 would otherwise go as far as a blank picture.
    # Unless it is told, a browser guesses another matrix than FFmpeg uses, and the colours shift.
    ":colormatrix=smpte170m:colorprim=bt709:transfer=iec61966-2-1"
)

_helpers = ThreadPoolExecutor(3, "video")  # The codec works without the interpreter's lock.

Size = tuple[int, int]  # Width and height.


@cache
def has_h264() -> bool:
    """Return whether H.264 can be encoded. Some builds of FFmpeg leave x264 out."""
    import av  # Not at the top, so that only a real-time robot loads it.

    return "libx264" in av.codecs_available


class VideoEncoder:
    """Encodes every camera at one level of quality. Its first frame is a key frame."""

    def __init__(self, sizes: Sequence[Size], level: Level, rate_hz: float) -> None:
        from av.video.reformatter import VideoReformatter

        self.settings = sizes, level, rate_hz
        even = [(max(LEAST_PX, w - w % 2), max(LEAST_PX, h - h % 2)) for w, h in sizes]
        kbit_per_pixel = level.kbit_per_s / sum(w * h for w, h in even)
        self._cameras = [
            (_open(w, h, level.crf, kbit_per_pixel * w * h, rate_hz), VideoReformatter())
            for w, h in even
        ]
        self._frames = 0

    def encode(self, pictures: Sequence[Image], is_key: bool, is_urgent: bool) -> list[bytes]:
        """Return an Annex B packet for each picture. A key frame's has the decoder's settings.

        With `is_urgent`, the cameras are encoded side by side.
        """
        from av.video.frame import PictureType, VideoFrame

        def packet_of(camera: int) -> bytes:
            pixels, (x264, scaler) = pictures[camera], self._cameras[camera]
            source = VideoFrame.from_numpy_buffer(pixels, format="rgb24")
            frame = scaler.reformat(source, x264.width, x264.height, "yuv420p")
            frame.pts = self._frames
            frame.pict_type = PictureType.I if is_key else PictureType.NONE
            (packet,) = x264.encode(frame)
            return bytes(packet)

        rest = (_helpers.map if is_urgent else map)(packet_of, range(1, len(pictures)))
        packets = [packet_of(0), *rest]
        self._frames += 1
        return packets


def _open(width: int, height: int, crf: int, kbit_per_s: float, rate_hz: float) -> Any:
    import av

    x264: Any = av.CodecContext.create("libx264", "w")
    x264.width, x264.height, x264.pix_fmt, x264.thread_count = width, height, "yuv420p", 1
    x264.framerate = Fraction(max(1, round(rate_hz)))
    x264.time_base = 1 / x264.framerate
    most, buffer = max(8, round(kbit_per_s)), round(kbit_per_s * BUFFER_S) + HEADER_KBIT
    x264.options = {
        "preset": "superfast",
        "tune": "zerolatency",
        "crf": str(crf),
        "forced-idr": "1",
        "x264-params": f"{_X264}:vbv-maxrate={most}:vbv-bufsize={buffer}",
    }
    return x264
