"""Tells which of an import's episodes the task has already."""

import hashlib
from collections import defaultdict
from contextlib import suppress

import numpy as np
from django.db.models import Q

import thrifty.episode
from robots.pictures import resized
from robots.tasks import matching
from robots.tasks.spec import Task
from thrifty.arrays import Image
from thrifty.errors import BadDataError
from thriftyweb.training import store
from thriftyweb.training.episodes import trimming
from thriftyweb.training.models import Episode
from thriftyweb.training.tasks import bounds

_THUMBNAIL_PX = 16
_SAME_WITHIN = 16  # Of 255, in any pixel of a thumbnail. Encoding a video again changes it less.


class RepeatFinder:
    """Finds the stored copy of an episode, even one that has been trimmed or deleted.

    A digest leaves most videos out, so episodes with equal digests are also compared by their
    first pictures. One motion that was rendered in several scenes then counts as several episodes.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self._rows = rows = Episode.with_deleted.filter(task=task.name)
        self.deleted: set[int] = set()  # The ids of the copies found that have been deleted.
        self._trimmed = defaultdict(list)  # By the number of steps that an export of each has.
        for row in rows.filter(Q(trim_start__gt=0) | Q(trim_stop__isnull=False)):
            self._trimmed[row.kept_steps].append(row)
        self._trimmed_digests: dict[int, str] = {}
        self._first_seen: dict[str, dict[str, Image]] = {}  # By digest.
        # These were stored under other bounds, and rounded on the way.
        self._converted = defaultdict(list)
        pairs = rows.exclude(digest_without_actions="").values_list("digest_without_actions", "pk")
        for digest, pk in pairs:
            self._converted[digest].append(pk)
        # Release 0.1.0 stored a camera at 64 × 64, and its digests are of those pictures.
        self._has_small_pictures = task.sees_images and rows.filter(cameras__isnull=True).exists()

    def find(self, episode: thrifty.episode.Episode) -> tuple[str, Episode | None]:
        """Return the digest to store the episode under, and its stored copy if there is one."""
        digest, known = self._find_whole(episode)
        known = known or self._trimmed_to(len(episode), digest)
        if known and known.deletion_id:
            self.deleted.add(known.pk)
        return digest, known

    def _trimmed_to(self, steps: int, digest: str) -> Episode | None:
        for row in self._trimmed[steps]:
            if row.pk not in self._trimmed_digests:
                with suppress(BadDataError, FileNotFoundError):
                    self._trimmed_digests[row.pk] = store.digest_of(trimming.curated(row).episode)
            if self._trimmed_digests.get(row.pk) == digest:
                return row
        return None

    def _find_whole(self, episode: thrifty.episode.Episode) -> tuple[str, Episode | None]:
        digest, own = store.digest_of(episode), _thumbnails(episode)
        known = self._with_same_steps(episode, digest)
        first = (
            _stored_thumbnails(known) if known and own else self._first_seen.setdefault(digest, own)
        )
        changes = (np.abs(own[name].astype(int) - first[name]).max() for name in own.keys() & first)
        if max(changes, default=0) <= _SAME_WITHIN:
            return digest, known
        digest = hashlib.sha256(digest.encode() + np.array([*own.values()]).tobytes()).hexdigest()
        return digest, self._rows.filter(digest=digest).first()

    def _with_same_steps(self, episode: thrifty.episode.Episode, digest: str) -> Episode | None:
        forms = {digest: episode}
        if self._has_small_pictures and self._task.image_name in episode.videos:
            plain = matching.as_plain(self._task, episode)
            forms[store.digest_of(plain)] = plain
        if known := self._rows.filter(digest__in=forms).first():
            return known
        for form in forms.values() if self._converted else ():
            candidates = self._converted.get(bounds.digest_without_actions(form), [])
            for row in self._rows.filter(pk__in=candidates):
                if np.allclose(store.read_episode(row).actions, form.actions, rtol=0, atol=1e-6):
                    return row
        return None


def lacks_cameras(row: Episode, episode: thrifty.episode.Episode) -> bool:
    """Return whether an earlier import stored this episode with only some of its cameras."""
    is_whole_import = row.source == Episode.Source.IMPORT and row.steps == len(episode)
    return is_whole_import and set(row.cameras or ()) < set(episode.videos)


def _thumbnails(episode: thrifty.episode.Episode) -> dict[str, Image]:
    cameras = [part.name for part in episode.parts if part.kind == "colour"]
    return {n: resized(episode.videos[n][0], _THUMBNAIL_PX, _THUMBNAIL_PX) for n in cameras}


def _stored_thumbnails(row: Episode) -> dict[str, Image]:
    try:
        return _thumbnails(store.read_episode(row))
    except (BadDataError, FileNotFoundError):
        return {}  # Training reports a damaged episode. Its digest must do here.
