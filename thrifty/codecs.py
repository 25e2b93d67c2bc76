"""Turns pictures into packets and back, one packet for each picture.

| Codec | Holds | Is exact |
|---|---|---|
| `h264` | colour | no |
| `h264rgb` | colour | yes |
| `deflate` | any array, such as depth | yes |
| `raw` | any array, not compressed | yes |
| `av1`, `hevc`, `mpeg4` | colour that was imported as such video, and is only decoded | no |
"""

import math
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from thrifty.errors import BadDataError
from thrifty.parts import Part

Codec: TypeAlias = Literal["h264", "h264rgb", "deflate", "raw", "av1", "hevc", "mpeg4"]

EXACT_CODECS = ("h264rgb", "deflate", "raw")
# A picture this small is already what some network sees, and costs little to keep exactly.
EXACT_UP_TO_PIXELS = 128 * 128
KEY_FRAME_INTERVAL = 30  # To reach any picture, fewer than this many others are decoded.
QUALITY = 21  # This is x264's constant rate factor.
# However noisy a camera is, its quality is lowered until its video is this much smaller.
LEAST_COMPRESSION = 60

_NOMINAL_RATE = 30  # x264 budgets bits by the second, and a robot's steps take any time.
_DECODERS = {"h264rgb": "h264", "av1": "libdav1d"}
_CODEC_PADDING_PX = 320  # MPEG-4 counts a scratch buffer of 280 rows against the limit on pixels.


class Packet(NamedTuple):
    """A packet holds one encoded picture."""

    data: bytes
    frame: int  # Pictures are numbered in the order in which they are shown.
    is_key: bool  # Decoding can start here.


@dataclass(frozen=True, kw_only=True)
class Coding:
    """Describes how pictures were encoded, which a decoder must know besides the packets."""

    codec: Codec
    shape: tuple[int, ...]  # This is the shape of one picture.
    dtype: str = "uint8"
    extradata: bytes = b""  # This is the codec's own header, as an MP4 file keeps it.

    @classmethod
    def of(cls, part: Part, is_exact: bool = False) -> "Coding":
        """Choose how to store a part. With `is_exact`, no colour is lost at any size."""
        if part.kind != "colour":
            return cls(codec="deflate", shape=part.shape, dtype=part.dtype)
        is_small = math.prod(part.shape[:2]) <= EXACT_UP_TO_PIXELS
        return cls(codec="h264rgb" if is_exact or is_small else "h264", shape=part.shape)

    @property
    def picture_bytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


class PictureEncoder:
    """Gives each picture's packet at once, so that a recording can be cut after any step."""

    def __init__(self, coding: Coding) -> None:
        self.coding = coding
        self._frames = 0
        self._x264 = None if coding.codec in ("deflate", "raw") else _open_x264(coding)

    def encode(self, picture: NDArray[Any]) -> Packet:
        coding, frame = self.coding, self._frames
        if (picture.shape, picture.dtype.name) != (coding.shape, coding.dtype):
            raise BadDataError(
                f"A picture is {picture.dtype} of shape {picture.shape},"
                f" but should be {coding.dtype} of shape {coding.shape}."
            )
        self._frames += 1
        if not self._x264:
            return Packet(
                picture.tobytes() if coding.codec == "raw" else _deflate(picture), frame, True
            )
        import av

        rows, columns = self._x264.height - len(picture), self._x264.width - picture.shape[1]
        if rows or columns:
            picture = np.pad(picture, ((0, rows), (0, columns), (0, 0)), "edge")
        source = av.VideoFrame.from_ndarray(np.ascontiguousarray(picture), format="rgb24")
        source.pts = frame
        (packet,) = self._x264.encode(source)
        return Packet(bytes(packet), frame, packet.is_keyframe)


def decode(coding: Coding, packets: Iterable[Packet]) -> Iterator[tuple[int, NDArray[Any]]]:
    """Yield each picture with its frame number. The first packet must be a key frame."""
    if coding.codec not in ("deflate", "raw"):
        yield from _decode_video(coding, packets)
        return
    for data, frame, _ in packets:
        try:
            if coding.codec == "deflate":
                picture = _inflate(coding, data)
            else:
                picture = np.frombuffer(data, coding.dtype).reshape(coding.shape)
        except (zlib.error, ValueError) as error:
            raise BadDataError(f"Picture {frame} is damaged ({error}).") from error
        yield frame, picture


def _open_x264(coding: Coding) -> Any:
    import av

    is_exact, (height, width, _) = coding.codec == "h264rgb", coding.shape
    context: Any = av.CodecContext.create("libx264rgb" if is_exact else "libx264", "w")
    # Colour is kept at half the resolution, which needs even sides.
    context.height, context.width = (px + (px % 2 and not is_exact) for px in (height, width))
    context.pix_fmt = "rgb24" if is_exact else "yuv420p"
    context.framerate, context.time_base = _NOMINAL_RATE, Fraction(1, _NOMINAL_RATE)
    context.gop_size, context.thread_count = KEY_FRAME_INTERVAL, 1
    bits_per_s = str(8 * coding.picture_bytes * _NOMINAL_RATE // LEAST_COMPRESSION)
    lossy = {"crf": str(QUALITY), "maxrate": bits_per_s, "bufsize": bits_per_s}
    # On a noisy camera, the next preset takes twice as long for the same size and quality.
    lossy["preset"] = "ultrafast"
    exact = {"preset": "superfast", "qp": "0"}
    context.options = {"tune": "zerolatency"} | (exact if is_exact else lossy)
    return context


def _decode_video(coding: Coding, packets: Iterable[Packet]) -> Iterator[tuple[int, NDArray[Any]]]:
    import av

    height, width, _ = coding.shape
    context: Any = av.CodecContext.create(_DECODERS.get(coding.codec, coding.codec), "r")
    context.height, context.width, context.thread_count = height, width, 1
    context.extradata = coding.extradata or None
    # A packet states its own size, and must not make the decoder take more memory than was agreed.
    most = (height + _CODEC_PADDING_PX) * (width + _CODEC_PADDING_PX)
    context.options = {"max_pixels": str(most)}

    def frames() -> Iterator[Any]:
        for data, frame, _ in packets:
            # Decoders read a little past the end, and only a packet made by size has zeros there.
            packet = av.Packet(len(data))
            packet.update(data)
            packet.pts = frame
            yield from context.decode(packet)
        yield from context.decode(None)

    try:
        for frame in frames():
            if not (0 <= frame.height - height <= 1 and 0 <= frame.width - width <= 1):
                found = f"{frame.width} × {frame.height}"
                raise BadDataError(f"A video is {found} pixels, and not {width} × {height}.")
            yield frame.pts, np.ascontiguousarray(frame.to_ndarray(format="rgb24")[:height, :width])
    except av.FFmpegError as error:
        raise BadDataError(f"A video is damaged ({error.strerror}).") from error


def _deflate(picture: NDArray[Any]) -> bytes:
    """Compress a picture exactly, by the differences between neighbours, which are small."""
    words = np.ascontiguousarray(picture).reshape(-1).view(f"u{picture.itemsize}")
    changes = np.diff(words, prepend=words.dtype.type(0))
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    planes = changes.view(np.uint8).reshape(-1, picture.itemsize).T
    return packer.compress(planes.tobytes()) + packer.flush()


def _inflate(coding: Coding, data: bytes) -> NDArray[Any]:
    size = np.dtype(coding.dtype).itemsize
    planes = np.frombuffer(zlib.decompressobj().decompress(data, coding.picture_bytes), np.uint8)
    changes = np.ascontiguousarray(planes.reshape(size, -1).T).view(f"u{size}")
    return (
        np.asarray(np.cumsum(changes, dtype=changes.dtype)).view(coding.dtype).reshape(coding.shape)
    )
