"""Decides what a task's next policy sees, and shows it the stored episodes in that form."""

import io
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from django.core.files import File
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from numpy.typing import NDArray

import thrifty.episode
from robots.sight import Sight, choose_view, find_weights, usable_view
from robots.tasks.matching import as_plain, in_parts
from robots.tasks.spec import Task
from thrifty.video import Video
from thrifty.view import View
from thriftyweb.training import store
from thriftyweb.training.models import Episode, TaskState
from thriftyweb.training.policies.compatibility import Members
from thriftyweb.training.tasks import inputs

logger = logging.getLogger(__name__)

# Embeddings are stored in runs of this many frames, so that a job that is cut short loses few.
CACHED_RUN = 300


@dataclass(frozen=True)
class Seeing:
    """How one policy sees its task. With no sight, it sees the plain observation."""

    task: Task
    sight: Sight | None = None
    remark: str = ""  # Why it sees less than was recorded, or than was asked for.

    @classmethod
    def through(cls, task: Task, view: View | None, remark: str = "") -> "Seeing":
        return cls(task, Sight(view, task.parts) if view else None, remark)

    @property
    def view(self) -> View | None:
        return self.sight.view if self.sight else None

    @property
    def step_bytes(self) -> int:
        if self.sight:
            return self.sight.step_bytes
        return self.task.observation_size * (1 if self.task.sees_images else 8)

    def episode(
        self, row: Episode, episode: thrifty.episode.Episode, go_on: Callable[[], None]
    ) -> thrifty.episode.Episode:
        """Return a stored episode, or some of its steps, as the networks take it.

        `go_on` is called now and then during long work, and may raise to stop it.
        """
        if not self.sight:
            return as_plain(self.task, episode)
        embed = partial(_cached_embeddings, self.sight, row, go_on)
        return self.sight.episode(in_parts(self.task, episode), embed)

    def share_weights(self) -> str:
        """Put the pretrained encoder where robots can fetch it, and return its name in storage."""
        if not (self.view and self.view.pretrained):
            return ""
        name, path = store.encoder_file(self.view.encoder), find_weights(self.view.encoder)
        if not default_storage.exists(name) or default_storage.size(name) != path.stat().st_size:
            with path.open("rb") as file:
                default_storage.put(name, File(file))  # type: ignore[attr-defined]
        return name


def next_seeing(task: Task) -> Seeing:
    """Return what the task's settings ask for, as far as its robots and this worker allow."""
    state, members, remarks = TaskState.of(task.name), Members.of(task.name), []
    offers = inputs.offers(task)
    names = [offer.part.name for offer in offers if offer.part.name in state.inputs]
    if not names:
        if 0 < members.count == len(members.released) and not state.encoder:
            return Seeing(task)  # No robot could load another.
        names = [offer.part.name for offer in offers if offer.is_default]
        left_out = [each for each in offers if not each.is_default and each.part.kind == "colour"]
        remarks = [f"It does not see {each.part.name}. {each.shortfall}" for each in left_out]
        sees_no_camera = len(left_out) == sum(part.kind == "colour" for part in task.parts)
        if task.sees_images and sees_no_camera and members.share_plain(task):
            return Seeing(task, None, "Its cameras differ in name, so it sees the first of each.")
    view = choose_view(task, names, state.encoder or None)
    if not view and not members.share_plain(task):
        view = View(parts=tuple(part for part in task.parts if part.name in names))
    if view:
        view, fallback = usable_view(view)
        remarks.append(fallback)
    if remark := " ".join(filter(None, remarks)):
        logger.warning("The policy of %s: %s", task.name, remark)
    return Seeing.through(task, view, remark)


def _cached_embeddings(
    sight: Sight, row: Episode, go_on: Callable[[], None], camera: str, video: Video
) -> NDArray[Any]:
    folder = (
        f"{store.folder_of(row.task)}/embeddings/{sight.fingerprint}/{row.pk}-{row.digest[:16]}"
    )
    runs, places = np.divmod(video.frames, CACHED_RUN)
    found = []
    for run in np.unique(runs).tolist():
        go_on()
        frames = np.arange(run * CACHED_RUN, min((run + 1) * CACHED_RUN, len(video.index)))
        if (embeddings := _stored(name := f"{folder}/{camera}-{run}.npy", len(frames))) is None:
            np.save(file := io.BytesIO(), embeddings := sight.embed(replace(video, frames=frames)))
            default_storage.put(name, ContentFile(file.getvalue()))  # type: ignore[attr-defined]
        found.append(embeddings[places[runs == run]])
    return np.concatenate(found)


def _stored(name: str, count: int) -> NDArray[Any] | None:
    """Return None if the file is missing, or if a crash has cut it short."""
    try:
        with default_storage.open(name) as file:
            embeddings: NDArray[Any] = np.load(io.BytesIO(file.read()))
    except (FileNotFoundError, ValueError, EOFError):
        return None
    return embeddings if len(embeddings) == count else None
