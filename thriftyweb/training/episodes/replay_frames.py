"""Stores the frames that the worker draws for episodes in which no pictures were recorded.

Each camera has one file of JPEGs, in which each follows its length as 4 big-endian bytes. An index
beside the file tells where each begins, so that any few can be read alone.
"""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, islice

import numpy as np
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage

import thrifty.episode
from robots import pictures
from robots.tasks.spec import Camera, Task
from thrifty.arrays import Image
from thrifty.errors import ThriftyError
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.kinds import Kind
from thriftyweb.jobs.models import Job
from thriftyweb.storage import as_file, read_range
from thriftyweb.training import store
from thriftyweb.training.episodes.trimming import has_seed
from thriftyweb.training.models.episodes import Drawing, Episode

Extent = Drawing.Extent

# In the order in which they are drawn. Older ones are deleted, and drawn again when wanted.
KEPT = {Extent.WHOLE: 100, Extent.PREVIEW: 500, Extent.THUMBNAIL: 5000}
_INDEX_SUFFIX = ".index"
_OFFSET_BYTES = 8


def stored_name(
    episode: Episode, camera: int | None = None, extent: Extent = Extent.WHOLE
) -> str | None:
    """Return the name in storage of a camera's frames, or None until the worker has drawn them.

    Cameras count from 0. With none, the main camera's file is returned even if it has no index.
    Raises `ThriftyError` with the cause if the worker could not draw them.
    """
    drawing, _ = Drawing.objects.get_or_create(episode=episode, extent=extent)
    name = drawing.file.name and _name_of(drawing.file.name, camera or 0)
    if name and default_storage.exists(name if camera is None else name + _INDEX_SUFFIX):
        return name
    if name or drawing.error:
        delete(drawing)  # The next request tries again.
    else:
        lifecycle.enqueue(Kind.REPLAY)
    if drawing.error:
        raise ThriftyError(f"The worker cannot draw this episode: {drawing.error}")
    return None


def excerpt(
    episode: Episode, camera: int, start: int, stop: int, extent: Extent = Extent.WHOLE
) -> bytes | None:
    """Return the frames from `start` up to `stop`, or None until the worker has drawn them."""
    if not (name := stored_name(episode, camera, extent)):
        return None
    index = name + _INDEX_SUFFIX
    end = min((stop + 1) * _OFFSET_BYTES, default_storage.size(index))
    offsets = array("Q", read_range(index, start * _OFFSET_BYTES, end))
    return read_range(name, offsets[0], offsets[-1]) if offsets else b""


def next_wanted() -> Drawing | None:
    """Return the latest request, since whoever made an older one may have moved on."""
    wanted = Drawing.objects.filter(file="", error="").select_related("episode").order_by("pk")
    return next(filter(None, (wanted.filter(extent=extent).last() for extent in KEPT)), None)


def give_up(job: Job) -> None:
    """Fail the request that a job was drawing when it died or was cancelled."""
    if drawing := next_wanted():
        fail(drawing, job.error)


def draw(
    task: Task, episode: thrifty.episode.Episode, steps: Sequence[int], camera: Camera | None = None
) -> Iterator[Image]:
    """Yield a camera's picture at each of these steps, which must be in rising order."""
    if task.film and has_seed(episode):  # The simulator must go through every step.
        frames, wanted = pictures.replay_frames(task, episode, camera), set(steps)
        yield from (each for n, each in enumerate(islice(frames, steps[-1] + 1)) if n in wanted)
    else:
        frames = pictures.replay_frames(task, episode.only(np.array(steps)), camera)
        yield from islice(frames, len(steps))


def keep(drawing: Drawing, main: Iterable[bytes], *others: Iterable[bytes]) -> None:
    """Store the JPEGs of each camera, and delete the oldest drawings beyond the limit."""
    folder = store.folder_of(drawing.episode.task)
    file = _save(f"{folder}/replays/{drawing.episode_id}.{drawing.extent}", main)
    try:
        for camera, jpegs in enumerate(others, 1):
            default_storage.delete(_name_of(file, camera))  # Or it would get another name.
            _save(_name_of(file, camera), jpegs)
    except Exception:
        _delete_files(file)
        raise
    if not Drawing.objects.filter(pk=drawing.pk, file="").update(file=file):
        _delete_files(file)  # Another worker was quicker, or the episode has been purged.
    drawn = Drawing.objects.filter(extent=drawing.extent).exclude(file="")
    for old in drawn.order_by("-pk")[KEPT[Extent(drawing.extent)] :]:
        delete(old)


def fail(drawing: Drawing, error: str) -> None:
    Drawing.objects.filter(pk=drawing.pk).update(error=error)


def delete(drawing: Drawing) -> None:
    if drawing.file.name:
        _delete_files(drawing.file.name)
    drawing.delete()


def framed(jpeg: bytes) -> bytes:
    """Return the JPEG after its length, as files of frames and the API's answers hold it."""
    return len(jpeg).to_bytes(4, "big") + jpeg


def _name_of(main: str, camera: int) -> str:
    return f"{main}.{camera}" if camera else main


def _save(name: str, jpegs: Iterable[bytes]) -> str:
    offsets = array("Q", [0])

    def blocks() -> Iterator[bytes]:
        for block in map(framed, jpegs):
            offsets.append(offsets[-1] + len(block))
            yield block

    file = default_storage.save(name, as_file(blocks()))
    default_storage.put(file + _INDEX_SUFFIX, ContentFile(offsets.tobytes()))  # type: ignore[attr-defined]
    return file


def _delete_files(main: str) -> None:
    for camera in count():
        name = _name_of(main, camera)
        if camera and not default_storage.exists(name):
            return
        default_storage.delete(name + _INDEX_SUFFIX)
        default_storage.delete(name)
