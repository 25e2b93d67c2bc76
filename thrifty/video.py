"""Holds a camera's pictures of one episode. They stay encoded, and are decoded one at a time."""

import weakref
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thrifty import codecs, mapped
from thrifty._compat import Self
from thrifty.archive import Blob
from thrifty.arrays import Ints
from thrifty.codecs import Coding, Packet, PictureEncoder
from thrifty.errors import BadDataError


@dataclass(frozen=True, kw_only=True, eq=False)
class Video:
    """A video is a sequence of N pictures that takes little memory, however long it is.

    Iterating decodes them in turn, `video[n]` decodes one, and `np.asarray(video)` decodes all.
    `take` chooses some without decoding any. A damaged packet raises `BadDataError` when reached.
    """

    coding: Coding
    data: Blob  # The packets lie end to end, in the order in which they are decoded.
    index: Ints  # (K, 3), for each packet: where it ends in `data`, its frame, and 1 if a key.
    frames: Ints  # (N,): the frame that each picture of this sequence shows.

    def __post_init__(self) -> None:
        if self.index.shape[1:] != (3,) or self.frames.ndim != 1 or not len(self.index):
            raise BadDataError("A video has no index of its packets.")
        ends, numbers, keys = self.index.T
        is_sound = (
            (np.diff(ends, prepend=0) > 0).all()
            and ends[-1] == len(self.data)
            and keys[0]
            and not numbers[0]
            and np.array_equal(np.sort(numbers), np.arange(len(numbers)))
            and ((self.frames >= 0) & (self.frames < len(numbers))).all()
        )
        if not is_sound:
            raise BadDataError("A video's index does not agree with its packets.")

    @classmethod
    def encode(
        cls, coding: Coding, pictures: Iterable[NDArray[Any]], scratch: Path | None = None
    ) -> "Video":
        """Encode pictures as they come. A long video goes to a temporary file under `scratch`."""
        writer, encoder = VideoWriter(coding, scratch), PictureEncoder(coding)
        for picture in pictures:
            writer.add(encoder.encode(picture))
        return writer.finish()

    @classmethod
    def over(cls, *stacks: NDArray[Any]) -> Self:
        """Show arrays of pictures (N, ...) one after another, and copy none of them."""
        coding = Coding(codec="raw", shape=stacks[0].shape[1:], dtype=stacks[0].dtype.name)
        frames = np.arange(sum(map(len, stacks)))
        index = np.column_stack([(frames + 1) * coding.picture_bytes, frames, np.ones_like(frames)])
        return cls(coding=coding, data=Blob.over(*stacks), index=index, frames=frames)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self.coding.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.coding.dtype)

    @property
    def is_whole(self) -> bool:
        """Return whether it shows each packet once, so that they can be copied to a video file."""
        return np.array_equal(self.frames, np.arange(len(self.index)))

    def __len__(self) -> int:
        return len(self.frames)

    def take(self, rows: slice | Ints) -> Self:
        """Return a video of only these pictures, without decoding any."""
        return replace(self, frames=self.frames[rows])

    def __getitem__(self, row: int) -> NDArray[Any]:
        return next(iter(self.take(np.array([row]))))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        pictures = np.empty(self.shape, dtype or self.dtype)
        for row, picture in enumerate(self):
            pictures[row] = picture
        return pictures

    def __iter__(self) -> Iterator[NDArray[Any]]:
        key_packets, key_frames = self._keys
        decoded: Iterator[tuple[int, NDArray[Any]]] = iter(())
        shown, picture = None, np.zeros(0)
        for wanted in self.frames.tolist():
            key = np.searchsorted(key_frames, wanted, side="right") - 1
            if shown is None or not key_frames[key] - 1 <= shown <= wanted:
                decoded = codecs.decode(self.coding, self.packets(key_packets[key]))
                shown = None
            if shown != wanted:
                found = next((each for each in decoded if each[0] == wanted), None)
                if not found:
                    raise BadDataError(f"Picture {wanted} of a video cannot be decoded.")
                shown, picture = found
            yield picture

    def packets(self, start: int = 0) -> Iterator[Packet]:
        """Yield the packets from this one on. They are read in blocks, as storage may be far."""
        block, block_start = b"", 0
        begin = int(self.index[start - 1, 0]) if start else 0
        for row in self.index[start:]:
            end, frame, is_key = row.tolist()
            if end > block_start + len(block):
                block_start = begin
                block = self.data[begin : max(end, begin + mapped.BLOCK_BYTES)].tobytes()
            yield Packet(block[begin - block_start : end - block_start], frame, bool(is_key))
            begin = end

    @cached_property
    def _keys(self) -> tuple[Ints, Ints]:
        packets = np.flatnonzero(self.index[:, 2])
        return packets, np.maximum.accumulate(self.index[packets, 1])


class VideoWriter:
    """Collects packets into a `Video`. Beyond a few megabytes, they wait in a temporary file."""

    def __init__(self, coding: Coding, scratch: Path | None = None) -> None:
        self._coding = coding
        folder = str(scratch) if scratch else None
        self._file = SpooledTemporaryFile(mapped.MAP_ABOVE_BYTES, dir=folder)  # noqa: SIM115
        self._close = weakref.finalize(self, self._file.close)
        self._index = array("q")
        self.size = 0  # [bytes]

    def __len__(self) -> int:
        return len(self._index) // 3

    def add(self, packet: Packet) -> None:
        self.size += self._file.write(packet.data)
        self._index.extend((self.size, packet.frame, packet.is_key))

    def finish(self) -> Video:
        data = Blob.over(np.frombuffer(mapped.contents(self._file), np.uint8))
        self._close()
        index = np.array(self._index, np.int64).reshape(-1, 3)
        return Video(coding=self._coding, data=data, index=index, frames=np.arange(len(index)))
