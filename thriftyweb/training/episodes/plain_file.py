"""Rewrites a stored episode as format 1, for programs that read nothing newer.

The result is the file of `matching.as_plain(task, episode)`. It is made a block at a time from
ranges of the stored file, so that neither is ever in memory.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from robots.pictures import as_policy_image
from thrifty.archive import Entry, Layout, header_of
from thrifty.errors import BadDataError
from thrifty.mapped import BLOCK_BYTES
from thrifty.video import Video
from thrifty.vision import IMAGE_SHAPE
from thriftyweb.training import store
from thriftyweb.training.episodes import contents, decoding
from thriftyweb.training.models import Episode

_ARRAYS = {
    *("observations", "final_observation", "states", "actions", "actors"),
    *("users", "reasons", "scores", "alphas", "seconds"),
}
_PICTURES_AT_ONCE = 30  # A replay waits for no more than these to be decoded.


def blocks_and_size(row: Episode, layout: Layout) -> tuple[Iterator[bytes], int]:
    task, read = contents.task_of(row), store.reader_of(row)

    def copied(key: str) -> tuple[Entry, Iterable[bytes]]:
        blob = layout.blob(read, key)
        starts = range(0, len(blob), BLOCK_BYTES)
        return layout.entries[key], (blob[at : at + BLOCK_BYTES].tobytes() for at in starts)

    arrays = {key: copied(key) for key in layout.entries if key in _ARRAYS}
    if task.sees_images:
        if not (video := decoding.videos_of(row).get(task.image_name)):
            raise BadDataError(
                f"The episode has no camera named {task.image_name}, which format 1 needs. "
                "Download it with ?format=2."
            )
        if (numbers := arrays.pop("observations"))[0].size:
            arrays.setdefault("states", numbers)
        arrays.pop("final_observation", None)
        arrays["observations"] = _images(video.take(slice(row.steps)), (row.steps, *IMAGE_SHAPE))
        if len(video) > row.steps:
            arrays["final_observation"] = _images(video.take(slice(-1, None)), IMAGE_SHAPE)
    fields = layout.fields | {"format_version": 1, "outcome": row.outcome}
    del fields["extension"]
    # The widest numbers come first, as safetensors has it, so that every array is aligned.
    keys = sorted(arrays, key=lambda key: -arrays[key][0].dtype.itemsize)
    header = header_of({key: arrays[key][0] for key in keys}, fields)
    size = len(header) + sum(entry.size for entry, _ in arrays.values())
    return chain([header], *(arrays[key][1] for key in keys)), size


def _images(video: Video, shape: tuple[int, ...]) -> tuple[Entry, Iterable[bytes]]:
    images = (as_policy_image(picture).tobytes() for picture in video)
    blocks = iter(lambda: b"".join(islice(images, _PICTURES_AT_ONCE)), b"")
    return Entry(np.dtype(np.uint8), shape), blocks
