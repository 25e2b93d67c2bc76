"""Draws the replays, previews and thumbnails that people ask for, from episodes' states."""

import contextlib
import logging
from collections.abc import Iterator

from robots import pictures
from robots.tasks.spec import Camera, NoPicturesError, Task
from thrifty.episode import Episode
from thriftyweb.training import store
from thriftyweb.training.episodes import previews, replay_frames
from thriftyweb.training.episodes.replay_frames import Extent
from thriftyweb.training.models.episodes import Drawing
from thriftyweb.training.tasks.runnable import runnable_task

logger = logging.getLogger(__name__)


def draw_wanted() -> None:
    """Draw until no request is left. A failure is stored, for whoever asked to read."""
    while drawing := replay_frames.next_wanted():
        try:
            episode, task = store.read_episode(drawing.episode), runnable_task(drawing.episode.task)
            main, *others = (_jpegs(drawing, task, episode, camera) for camera in task.cameras)
            # Recorded cameras need the worker only for the route that gives all of the main one.
            if episode.videos or task.sees_images or drawing.extent == Extent.THUMBNAIL:
                others = []
            replay_frames.keep(drawing, main, *map(_if_drawable, others))
        except Exception as error:
            logger.warning("Cannot draw %s: %s", drawing.episode, error)
            replay_frames.fail(drawing, str(error) or type(error).__name__)


def _jpegs(drawing: Drawing, task: Task, episode: Episode, camera: Camera) -> Iterator[bytes]:
    if drawing.extent == Extent.WHOLE:
        frames = pictures.replay_frames(task, episode, camera)
    else:
        steps = previews.steps_of(drawing.episode, drawing.extent)
        frames = replay_frames.draw(task, episode, steps, camera)
    if drawing.extent == Extent.THUMBNAIL:
        size = previews.THUMBNAIL_PX
        frames = (pictures.fitted(frame, size, size) for frame in frames)
    yield from map(pictures.to_jpeg, frames)


def _if_drawable(jpegs: Iterator[bytes]) -> Iterator[bytes]:
    """Yield nothing if the simulator can draw only its main camera."""
    with contextlib.suppress(NoPicturesError):
        yield from jpegs
