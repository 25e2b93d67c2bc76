"""Turns an episode's recorded pictures into JPEGs, a few at a time, without the worker."""

import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import lru_cache, partial
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robots.pictures import preview, to_jpeg
from thrifty.episode_file import read_videos
from thrifty.errors import BadDataError
from thrifty.parts import Part
from thrifty.video import Video
from thriftyweb.storage import read_range
from thriftyweb.training import store
from thriftyweb.training.episodes.replay_frames import framed
from thriftyweb.training.models import Episode

# All of a web process's decoding takes turns on these, which leaves the other cores for driving.
THREADS = ThreadPoolExecutor(min(4, max(1, (os.cpu_count() or 1) // 4)), "decoding")
QUEUE_PATIENCE_S = 5.0
LARGEST_PX = 640  # Each way. A larger camera is scaled down.


def frames(
    row: Episode, part: Part, steps: Sequence[int], largest_px: int = LARGEST_PX
) -> bytes | None:
    """Return a JPEG of each of these steps that has a picture, each after its length.

    Returns None if other people's replays have kept the threads busy.
    """
    job = THREADS.submit(_frames, row, part, steps, largest_px)
    wait([job], QUEUE_PATIENCE_S)
    return None if job.cancel() else job.result()


def videos_of(row: Episode) -> dict[str, Video]:
    """Return the episode's videos by name. Only their indexes are in memory."""
    return _videos(row.file.name or "", row.created_at)


@lru_cache(maxsize=4)
def _videos(file: str, _stored_at: object) -> dict[str, Video]:
    """Cache by the time too, since a later episode may get the file name of a purged one."""
    return read_videos(partial(read_range, file))


def _frames(row: Episode, part: Part, steps: Sequence[int], px: int) -> bytes:
    try:
        pictures = _pictures(row, part, steps)
        return b"".join(framed(to_jpeg(preview(part, each, px, px))) for each in pictures)
    except BadDataError as error:
        raise BadDataError(f"Cannot show {part.name} from step {steps[0]} on. {error}") from error


def _pictures(row: Episode, part: Part, steps: Sequence[int]) -> Iterable[NDArray[Any]]:
    if video := videos_of(row).get(part.name):
        return video.take(np.array([step for step in steps if step < len(video)], int))
    layout, read = store.layout_of(row), store.reader_of(row)  # Format 1 has them in an array.
    seen: list[NDArray[Any]] = []
    for _, run in groupby(enumerate(steps), lambda pair: pair[1] - pair[0]):
        neighbours = [step for _, step in run]
        seen.extend(layout.array(read, "observations", slice(neighbours[0], neighbours[-1] + 1)))
    if row.steps in steps and "final_observation" in layout.entries:
        seen.append(layout.array(read, "final_observation"))
    return seen
