"""Reads and writes MP4 files, copying packets where possible so that no picture changes."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from numpy.typing import NDArray

from thrifty.arrays import Floats, Image, Ints
from thrifty.codecs import Coding, Packet
from thrifty.errors import BadDataError
from thrifty.parts import MAX_PICTURE_PX, Part
from thrifty.video import Video, VideoWriter

CODEC, PIXEL_FORMAT = "h264", "yuv420p"
MAX_PIXELS = 4096 * 4096
# A key frame at every other frame, as in LeRobot, keeps random access quick.
_OPTIONS = {"g": "2", "crf": "23", "preset": "veryfast"}
_EXACT_OPTIONS = {"g": "2", "qp": "0", "preset": "veryfast"}
_COPIED_CODECS = ("h264", "hevc", "av1", "mpeg4")
_MAX_REORDERING = 16  # No codec shows a picture later than this many packets after it is decoded.
_MAX_PACKETS = 2_000_000  # The most packets that one episode's stretch of a file may have.


class Header(NamedTuple):
    """The size, codec and length that a video file states."""

    height: int
    width: int
    codec: str
    pixel_format: str
    frames: int  # Zero if it does not say.
    duration_s: float


class Stretch(NamedTuple):
    """The part of a video file that shows one episode."""

    start_s: float
    stop_s: float
    step_times: Floats  # (T,), in [s] from `start_s`.


def read_header(path: Path) -> Header:
    """Return what an MP4 file states, or raise `BadDataError` if it cannot be used."""
    with _opened(path) as (container, stream):
        context = stream.codec_context
        if not (context and context.pix_fmt):
            raise BadDataError("its pictures cannot be decoded.")
        if max(context.height, context.width) > MAX_PICTURE_PX:
            raise BadDataError(f"it is over the limit of {MAX_PICTURE_PX} pixels each way.")
        duration = stream.duration * stream.time_base if stream.duration else 0
        return Header(
            context.height,
            context.width,
            context.codec.canonical_name,
            context.pix_fmt,
            stream.frames,
            float(duration or (container.duration or 0) / av.time_base),
        )


def cut(path: Path, stretch: Stretch) -> Video:
    """Return a stretch as a video with one picture per step, without re-encoding if possible."""
    header = read_header(path)
    shape = (header.height, header.width, 3)
    with _opened(path) as (container, stream):
        stamps, keys, wanted = _choose(container, stream, stretch)
        first = np.flatnonzero(keys & (stamps <= wanted.min()))[-1:].sum()
        stop = np.flatnonzero(np.isin(stamps, wanted))[-1] + 1
        copied = stamps[first:stop]
        # In an open group of pictures, some that follow a key frame depend on the group before.
        stands_alone = keys[first] and (copied[1:] > copied[0]).all()
        if header.codec in _COPIED_CODECS and stands_alone and len(set(copied)) == len(copied):
            codec: Any = "h264rgb" if header[2:4] == ("h264", "gbrp") else header.codec
            extradata = bytes(stream.codec_context.extradata or b"")
            writer = VideoWriter(Coding(codec=codec, shape=shape, extradata=extradata))
            shown = np.sort(copied)
            packets = islice(_packets(container, stream, stretch.start_s), first, stop)
            for packet, frame in zip(packets, np.searchsorted(shown, copied), strict=True):
                writer.add(Packet(bytes(packet), frame, packet.is_keyframe))
            return writer.finish().take(np.searchsorted(shown, wanted))
    part = Part(name="camera", kind="colour", shape=shape, dtype="uint8")
    return Video.encode(Coding.of(part), decode_stretch(path, stretch, "rgb24"))


def decode_stretch(path: Path, stretch: Stretch, pixel_format: str) -> Iterator[NDArray[Any]]:
    """Decode a stretch of a file, and yield one picture for each step."""
    with _opened(path) as (container, stream):
        *_, wanted = _choose(container, stream, stretch)
        _seek(container, stream, stretch.start_s)
        frames, frame = container.decode(stream), None
        for stamp in wanted:
            while frame is None or frame.pts < stamp:
                if (frame := next(frames, None)) is None:
                    raise BadDataError("its last pictures cannot be decoded.")
            yield frame.to_ndarray(format=pixel_format)


def save(path: Path, video: Video, fps: float, may_start_late: bool = False) -> float:
    """Write a colour video as an MP4 file at `fps`, without re-encoding if possible.

    With `may_start_late`, the file may begin with earlier pictures that are needed for decoding.
    Returns the time of the video's first picture in the file, in [s].
    """
    coding = video.coding
    # Our own encoder pads an odd side, and the file must have the camera's size.
    is_padded = coding.codec == "h264" and not coding.extradata and _is_odd(coding.shape)
    start = int(video.frames[0]) if may_start_late else 0
    is_unbroken = np.array_equal(video.frames, start + np.arange(len(video)))
    if coding.codec in ("raw", "deflate") or is_padded or not is_unbroken:
        write_video(path, video, fps, is_exact=coding.codec in ("raw", "deflate", "h264rgb"))
        return 0.0
    frames = video.index[: np.flatnonzero(video.index[:, 1] <= video.frames[-1])[-1] + 1, 1]
    # Renumber, so that later pictures needed for decoding leave no gap.
    frames = np.argsort(np.argsort(frames))
    delay, rate = int((np.arange(len(frames)) - frames).max()), _as_fraction(fps)
    path.parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w", format="mp4") as container:
        stream = _add_stream_for(container, coding, rate)
        for number, (frame, stored) in enumerate(zip(frames, video.packets(), strict=False)):
            packet: Any = av.Packet(len(stored.data))
            packet.update(stored.data)
            packet.stream, packet.time_base, packet.is_keyframe = stream, 1 / rate, stored.is_key
            packet.pts, packet.dts, packet.duration = int(frame), number - delay, 1
            container.mux(packet)
    return float(start / rate)


def write_video(path: Path, frames: Iterable[Image], fps: float, is_exact: bool = False) -> None:
    """Encode frames as an H.264 file. With `is_exact`, every pixel is kept as it is."""
    path.parent.mkdir(parents=True, exist_ok=True)
    codec, options = ("libx264rgb", _EXACT_OPTIONS) if is_exact else (CODEC, _OPTIONS)
    with av.open(str(path), "w", format="mp4") as container:
        stream: Any = container.add_stream(codec, rate=_as_fraction(fps), options=options)
        for number, frame in enumerate(frames):
            if not number:
                stream.height, stream.width, _ = frame.shape
                lossy = "yuv444p" if _is_odd(frame.shape) else PIXEL_FORMAT
                stream.pix_fmt = "rgb24" if is_exact else lossy
            source = av.VideoFrame.from_ndarray(np.ascontiguousarray(frame), format="rgb24")
            container.mux(stream.encode(source))
        container.mux(stream.encode())


def read_video(path: Path, start_s: float, count: int, fps: float) -> Iterator[Image]:
    """Yield `count` pictures from this time on, or raise `BadDataError` if the file ends first."""
    if (missing := count - round((read_header(path).duration_s - start_s) * fps)) > 0:
        raise BadDataError(f"{path.name} ends {missing} frames early.")
    stretch = Stretch(start_s, start_s + count / fps, np.arange(count) / fps)
    yield from decode_stretch(path, stretch, "rgb24")


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    limit = {"max_pixels": str(MAX_PIXELS)}
    # Force MP4, since some other formats are playlists that could name other files and hosts.
    with path.open("rb") as file, av.open(file, "r", format="mp4", options=limit) as container:
        if not container.streams.video:
            raise BadDataError("it holds no pictures.")
        stream = container.streams.video[0]
        if stream.codec_context:
            stream.codec_context.options = limit
        yield container, stream


def _seek(container: Any, stream: Any, start_s: float) -> None:
    """Go to a key frame early enough for every picture from this time on."""
    early_s = start_s - _MAX_REORDERING / float(stream.average_rate or 1)
    container.seek(int(max(early_s, 0) / stream.time_base), stream=stream)


def _packets(container: Any, stream: Any, start_s: float) -> Iterator[Any]:
    _seek(container, stream, start_s)
    return (packet for packet in container.demux(stream) if packet.size and packet.pts is not None)


def _choose(container: Any, stream: Any, stretch: Stretch) -> tuple[Ints, Any, Ints]:
    """Return the time stamps and key flags of `_packets`, and the stamp that each step shows.

    A stretch with a picture for each step is taken in order, whatever its clock says, since labs'
    scripts often note the wall clock. Otherwise each step gets the picture nearest to its time.
    """
    tick_s, origin = float(stream.time_base), max(stream.start_time or 0, 0)
    half_frame_s = 0.5 / float(stream.average_rate or 1000)
    start, stop = (origin + (edge - half_frame_s) / tick_s for edge in stretch[:2])
    rows, beyond = [], 0
    for packet in _packets(container, stream, stretch.start_s):
        rows.append((packet.pts, packet.is_keyframe))
        if (beyond := beyond + (packet.pts >= stop)) > _MAX_REORDERING:
            break
        if len(rows) > _MAX_PACKETS:
            raise BadDataError(f"it has over {_MAX_PACKETS:,} pictures for one episode.")
    stamps, keys = np.array(rows, np.int64).reshape(-1, 2).T
    inside, steps = np.sort(stamps[(stamps >= start) & (stamps < stop)]), len(stretch.step_times)
    if not len(inside):
        raise BadDataError("it has no pictures at the episode's time.")
    if len(inside) in (steps, steps + 1):
        return stamps, keys > 0, inside[:steps]
    times = origin + (stretch.start_s + stretch.step_times) / tick_s
    return stamps, keys > 0, inside[np.searchsorted((inside[1:] + inside[:-1]) / 2, times)]


def _add_stream_for(container: Any, coding: Coding, rate: Fraction) -> Any:
    """Add a stream that takes encoded packets as they are."""
    # PyAV starts an encoder for each stream, which would replace the header, unless it is a copy.
    with av.open(io.BytesIO(), "w", format="mp4") as unused:
        model = unused.add_stream(coding.codec.removesuffix("rgb"), rate)
        stream = container.add_stream_from_template(model, opaque=True)
    stream.height, stream.width, _ = coding.shape
    stream.time_base = stream.codec_context.time_base = 1 / rate
    stream.codec_context.extradata = coding.extradata or None
    return stream


def _as_fraction(fps: float) -> Fraction:
    return Fraction(fps).limit_denominator(10_000)


def _is_odd(shape: tuple[int, ...]) -> bool:
    return bool(shape[0] % 2 or shape[1] % 2)
