"""Pictures of stored episodes. A film is JPEGs end to end, each after its 4-byte length."""

from collections.abc import Iterable

from django.core.files.base import ContentFile
from django.core.files.storage import default_storage

from thrifty.errors import ThriftyError
from thriftyweb.training.models import Episode, Film
from thriftyweb.training.store import folder_of

KEPT = 100  # Older ones are deleted, and drawn again if they are wanted.


def fetch(episode: Episode) -> bytes | None:
    """Return the film, or None while the worker draws it. Raises why it could not."""
    film, _ = Film.objects.get_or_create(episode=episode)
    if film.file and default_storage.exists(film.file.name or ""):
        with film.file.open("rb") as file:
            return bytes(file.read())
    if film.file or film.error:
        film.delete()  # The next request tries again.
    if film.error:
        raise ThriftyError(f"The worker cannot draw this episode: {film.error}")
    return None


def next_wanted() -> Film | None:
    """The newest first: whoever asked for an older one may have moved on."""
    return Film.objects.filter(file="", error="").select_related("episode").order_by("pk").last()


def keep(film: Film, pictures: Iterable[bytes]) -> None:
    data = b"".join(len(picture).to_bytes(4, "big") + picture for picture in pictures)
    name = f"{folder_of(film.episode.task)}/films/{film.episode_id}.film"
    file = default_storage.save(name, ContentFile(data))
    if not Film.objects.filter(pk=film.pk, file="").update(file=file):
        default_storage.delete(file)  # Another worker was quicker.
    for old in Film.objects.exclude(file="").order_by("-pk")[KEPT:]:
        old.delete()
        old.file.delete(save=False)


def fail(film: Film, error: str) -> None:
    Film.objects.filter(pk=film.pk).update(error=error)
