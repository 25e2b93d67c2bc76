"""Pictures of stored episodes. A film is JPEGs end to end, each after its 4-byte length.

Beside each film lies an index of where its pictures begin, so that any few can be read alone.
"""

from array import array
from collections.abc import Iterable, Iterator

from django.core.files.base import ContentFile
from django.core.files.storage import default_storage

from robots.pictures import to_jpeg
from thrifty.errors import ThriftyError
from thriftyweb.storage import as_file, read_range
from thriftyweb.training import store
from thriftyweb.training.models import Episode, Film

KEPT = 100  # Older ones are deleted, and drawn again if they are wanted.
EXCERPT_PICTURES = 100
_INDEX_SUFFIX = ".index"
_OFFSET_BYTES = 8


def stored_name(episode: Episode, needs_index: bool = False) -> str | None:
    """Return the film's name in storage, or None while the worker draws it.

    Raises `ThriftyError` with the cause if the worker could not.
    """
    film, _ = Film.objects.get_or_create(episode=episode)
    name = film.file.name or ""
    if name and default_storage.exists(name + _INDEX_SUFFIX if needs_index else name):
        return name
    if name or film.error:
        _delete(film)  # The next request tries again.
    if film.error:
        raise ThriftyError(f"The worker cannot draw this episode: {film.error}")
    return None


def excerpt(episode: Episode, start: int) -> bytes | None:
    """Return a short film from this step on, or None while the worker draws the whole one."""
    layout, read, stop = (
        store.layout_of(episode),
        store.reader_of(episode),
        start + EXCERPT_PICTURES,
    )
    if len(layout.entries["observations"].shape) > 2:  # A camera's pictures need no drawing.
        seen = list(layout.array(read, "observations", slice(start, stop)))
        if start <= episode.steps < stop and "final_observation" in layout.entries:
            seen.append(layout.array(read, "final_observation"))
        return b"".join(_framed(to_jpeg(picture)) for picture in seen)
    if not (name := stored_name(episode, needs_index=True)):
        return None
    index = name + _INDEX_SUFFIX
    end = min((stop + 1) * _OFFSET_BYTES, default_storage.size(index))
    offsets = array("Q", read_range(index, start * _OFFSET_BYTES, end))
    return read_range(name, offsets[0], offsets[-1]) if offsets else b""


def next_wanted() -> Film | None:
    """The newest first: whoever asked for an older one may have moved on."""
    return Film.objects.filter(file="", error="").select_related("episode").order_by("pk").last()


def keep(film: Film, pictures: Iterable[bytes]) -> None:
    offsets = array("Q", [0])

    def blocks() -> Iterator[bytes]:
        for block in map(_framed, pictures):
            offsets.append(offsets[-1] + len(block))
            yield block

    name = f"{store.folder_of(film.episode.task)}/films/{film.episode_id}.film"
    file = default_storage.save(name, as_file(blocks()))
    default_storage.put(file + _INDEX_SUFFIX, ContentFile(offsets.tobytes()))  # type: ignore[attr-defined]
    if not Film.objects.filter(pk=film.pk, file="").update(file=file):
        _delete_files(file)  # Another worker was quicker.
    for old in Film.objects.exclude(file="").order_by("-pk")[KEPT:]:
        _delete(old)


def fail(film: Film, error: str) -> None:
    Film.objects.filter(pk=film.pk).update(error=error)


def _framed(picture: bytes) -> bytes:
    return len(picture).to_bytes(4, "big") + picture


def _delete(film: Film) -> None:
    film.delete()
    if film.file.name:
        _delete_files(film.file.name)


def _delete_files(name: str) -> None:
    default_storage.delete(name + _INDEX_SUFFIX)
    default_storage.delete(name)
