"""Compares the video that the browser got with JPEG of the same pictures, at the same PSNR."""

import io
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import av
import numpy as np
import PIL.Image

from benchmarks.camera_rig import CAMERAS, SHAPE, Footage
from benchmarks.realtime.robot import picture_of, read_squares
from benchmarks.result import UnequalWorkError
from robots.protocol import View
from thrifty.arrays import Image

SAMPLES = 30  # Of the frames, whose quality is measured. The bytes of all of them count.


class Received(NamedTuple):
    at_s: float
    view: View
    packets: list[bytes]


def decoded(frames: Sequence[Received]) -> Iterator[list[Image]]:
    """Yield each frame's pictures at the cameras' size. H.264 decodes alike in every decoder."""
    decoders: list[Any] = [av.CodecContext.create("h264", "r") for _ in CAMERAS]
    full = {"width": SHAPE[1], "height": SHAPE[0], "format": "rgb24"}
    for frame in frames:
        yield [
            decoder.decode(av.Packet(packet))[0].to_ndarray(**full)
            for decoder, packet in zip(decoders, frame.packets, strict=True)
        ]


def compare(
    frames: Sequence[Received], from_s: float, to_s: float, footage: Footage
) -> tuple[dict[str, float], dict[int, Received]]:
    """Return the figures for the frames that came between these times, and each by its number."""
    counted = [frame for frame in frames if from_s <= frame.at_s <= to_s]
    places = np.random.default_rng(0).permutation(len(counted))[:SAMPLES]
    sampled = {counted[place].at_s for place in places}
    numbered: dict[int, Received] = {}
    sources, errors = [], []
    for frame, pictures in zip(frames, decoded(frames), strict=True):
        numbered.setdefault(read_squares(pictures[0])[0], frame)
        for camera, picture in enumerate(pictures if frame.at_s in sampled else ()):
            sources.append(picture_of(footage, camera, *read_squares(picture)))
            errors.append(_squared_error(picture, sources[-1]))
    psnr_db = _psnr_db(errors)
    ours = sum(len(packet) for frame in counted for packet in frame.packets)
    ours_each = ours / len(counted) / len(CAMERAS)
    quality, jpeg_each = jpeg_at(psnr_db, sources)
    figures = {
        "ratio": jpeg_each / ours_each,
        "psnr_db": psnr_db,
        "video_bytes": ours_each,
        "jpeg_bytes": jpeg_each,
        "jpeg_quality": quality,
        "video_kbit_per_s": 8 * ours / (to_s - from_s) / 1000,
    }
    return figures, numbered


def jpeg_at(psnr_db: float, sources: Sequence[Image]) -> tuple[float, float]:
    """Return the quality at which JPEG has this PSNR, and its mean size in bytes.

    It has the video's chroma subsampling, and Huffman tables that are optimised for each picture.
    """

    @cache
    def measure(quality: int) -> tuple[float, float]:
        sizes, errors = [], []
        for source in sources:
            file = io.BytesIO()
            image = PIL.Image.fromarray(source)
            image.save(file, "JPEG", quality=quality, subsampling="4:2:0", optimize=True)
            sizes.append(file.tell())
            errors.append(_squared_error(np.asarray(PIL.Image.open(file)), source))
        return _psnr_db(errors), float(np.mean(sizes))

    low, high = 1, 100
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if measure(middle)[0] < psnr_db else (low, middle)
    (low_db, low_bytes), (high_db, high_bytes) = measure(low), measure(high)
    if not low_db <= psnr_db <= high_db:
        raise UnequalWorkError(f"No quality of JPEG has the video's PSNR of {psnr_db:.1f} dB.")
    share = (psnr_db - low_db) / (high_db - low_db)
    return low + share, low_bytes + share * (high_bytes - low_bytes)


def _squared_error(picture: Image, source: Image) -> float:
    return float(np.mean(np.square(picture.astype(np.float32) - source)))


def _psnr_db(squared_errors: Sequence[float]) -> float:
    return float(10 * np.log10(255**2 / np.mean(squared_errors)))
