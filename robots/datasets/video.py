"""MP4 files, a frame at a time."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import av

from thrifty.arrays import Image
from thrifty.errors import BadDataError

CODEC, PIXEL_FORMAT = "h264", "yuv420p"
MAX_PIXELS = 4096 * 4096
# A key frame at every other, as LeRobot has it, keeps random access quick.
_OPTIONS = {"g": "2", "crf": "23", "preset": "veryfast"}


def write_video(path: Path, frames: Iterable[Image], fps: int) -> None:
    """The frames' sides must be even."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w", format="mp4") as container:
        stream: Any = container.add_stream(CODEC, rate=fps, options=_OPTIONS)
        stream.pix_fmt = PIXEL_FORMAT
        for number, frame in enumerate(frames):
            if not number:
                stream.height, stream.width, _ = frame.shape
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="rgb24")))
        container.mux(stream.encode())


def read_video(path: Path, start_s: float, count: int, fps: float) -> Iterator[Image]:
    # From an open file and as MP4 alone: other formats are playlists, which name files and hosts.
    with path.open("rb") as file, av.open(file, "r", format="mp4") as container:
        stream = container.streams.video[0]
        stream.codec_context.options = {"max_pixels": str(MAX_PIXELS)}
        container.seek(int(start_s / (stream.time_base or 1)), stream=stream)
        for frame in container.decode(stream):
            if frame.time is not None and frame.time > start_s - 0.5 / fps:
                yield frame.to_ndarray(format="rgb24")  # type: ignore[misc]
                if not (count := count - 1):
                    return
    raise BadDataError(f"{path.name} ends {count} frames early.")
