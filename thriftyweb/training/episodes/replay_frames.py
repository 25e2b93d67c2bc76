"""Films that the worker draws of episodes in which no pictures were recorded.

A film is JPEGs end to end, each after its 4-byte length. Each of the task's cameras has one, and
beside it an index of where its pictures begin, so that any few can be read alone.
"""

from array import array
from collections.abc import Iterable, Iterator
from itertools import count

from django.core.files.base import ContentFile
from django.core.files.storage import default_storage

from thrifty.errors import ThriftyError
from thriftyweb.storage import as_file, read_range
from thriftyweb.training import store
from thriftyweb.training.models import Episode, Film

KEPT = 100  # Older ones are deleted, and drawn again if they are wanted.
_INDEX_SUFFIX = ".index"
_OFFSET_BYTES = 8


def stored_name(episode: Episode, camera: int | None = None) -> str | None:
    """Return the name in storage of a camera's film, or None while the worker draws it.

    Cameras count from 0. With none, it is the main one's film, which then needs no index.
    Raises `ThriftyError` with the cause if the worker could not draw it.
    """
    film, _ = Film.objects.get_or_create(episode=episode)
    name = film.file.name and _name_of(film.file.name, camera or 0)
    if name and default_storage.exists(name if camera is None else name + _INDEX_SUFFIX):
        return name
    if name or film.error:
        _delete(film)  # The next request tries again.
    if film.error:
        raise ThriftyError(f"The worker cannot draw this episode: {film.error}")
    return None


def excerpt(episode: Episode, camera: int, start: int, stop: int) -> bytes | None:
    """Return a film of these steps, or None while the worker draws the whole one."""
    if not (name := stored_name(episode, camera)):
        return None
    index = name + _INDEX_SUFFIX
    end = min((stop + 1) * _OFFSET_BYTES, default_storage.size(index))
    offsets = array("Q", read_range(index, start * _OFFSET_BYTES, end))
    return read_range(name, offsets[0], offsets[-1]) if offsets else b""


def is_any_wanted() -> bool:
    return next_wanted() is not None


def next_wanted() -> Film | None:
    """The newest first: whoever asked for an older one may have moved on."""
    return Film.objects.filter(file="", error="").select_related("episode").order_by("pk").last()


def keep(film: Film, main: Iterable[bytes], *others: Iterable[bytes]) -> None:
    """Store the JPEGs of each camera."""
    file = _save(f"{store.folder_of(film.episode.task)}/films/{film.episode_id}.film", main)
    try:
        for camera, pictures in enumerate(others, 1):
            default_storage.delete(_name_of(file, camera))  # Or it would get another name.
            _save(_name_of(file, camera), pictures)
    except Exception:
        _delete_files(file)
        raise
    if not Film.objects.filter(pk=film.pk, file="").update(file=file):
        _delete_files(file)  # Another worker was quicker.
    for old in Film.objects.exclude(file="").order_by("-pk")[KEPT:]:
        _delete(old)


def fail(film: Film, error: str) -> None:
    Film.objects.filter(pk=film.pk).update(error=error)


def framed(picture: bytes) -> bytes:
    return len(picture).to_bytes(4, "big") + picture


def _name_of(main: str, camera: int) -> str:
    return f"{main}.{camera}" if camera else main


def _save(name: str, pictures: Iterable[bytes]) -> str:
    offsets = array("Q", [0])

    def blocks() -> Iterator[bytes]:
        for block in map(framed, pictures):
            offsets.append(offsets[-1] + len(block))
            yield block

    file = default_storage.save(name, as_file(blocks()))
    default_storage.put(file + _INDEX_SUFFIX, ContentFile(offsets.tobytes()))  # type: ignore[attr-defined]
    return file


def _delete(film: Film) -> None:
    film.delete()
    if film.file.name:
        _delete_files(film.file.name)


def _delete_files(main: str) -> None:
    for camera in count():
        name = _name_of(main, camera)
        if camera and not default_storage.exists(name):
            return
        default_storage.delete(name + _INDEX_SUFFIX)
        default_storage.delete(name)
