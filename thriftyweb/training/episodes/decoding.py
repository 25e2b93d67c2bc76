"""Turns an episode's recorded pictures into JPEGs, a few at a time, without the worker."""

import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import lru_cache, partial
from typing import Any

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


def excerpt(row: Episode, part: Part, start: int, stop: int) -> bytes | None:
    """Return a film of these steps, or None if others' replays have kept the threads busy."""
    job = THREADS.submit(_film, row, part, start, stop)
    wait([job], QUEUE_PATIENCE_S)
    return None if job.cancel() else job.result()


def videos_of(row: Episode) -> dict[str, Video]:
    """Return the episode's videos by name. Only their indexes are in memory."""
    return _videos(row.file.name or "", row.created_at)


@lru_cache(maxsize=4)
def _videos(file: str, _stored_at: object) -> dict[str, Video]:
    """A stored file never changes, but a later episode may be given the name of a deleted one."""
    return read_videos(partial(read_range, file))


def _film(row: Episode, part: Part, start: int, stop: int) -> bytes:
    try:
        pictures = _pictures(row, part, start, stop)
        return b"".join(
            framed(to_jpeg(preview(part, each, LARGEST_PX, LARGEST_PX))) for each in pictures
        )
    except BadDataError as error:
        raise BadDataError(f"Cannot show {part.name} from step {start} on. {error}") from error


def _pictures(row: Episode, part: Part, start: int, stop: int) -> Iterable[NDArray[Any]]:
    if video := videos_of(row).get(part.name):
        return video.take(slice(start, stop))
    layout, read = store.layout_of(row), store.reader_of(row)  # Format 1 has them in an array.
    seen = list(layout.array(read, "observations", slice(start, stop)))
    if start <= row.steps < stop and "final_observation" in layout.entries:
        seen.append(layout.array(read, "final_observation"))
    return seen
