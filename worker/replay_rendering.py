"""Draws the films that people ask for. On a thread, so that nobody waits for training to end."""

import contextlib
import logging
from collections.abc import Iterator

from robots.pictures import film as pictures_of
from robots.pictures import to_jpeg
from robots.tasks.spec import Camera, NoPicturesError, Task
from thrifty.episode import Episode
from thriftyweb.training import store
from thriftyweb.training.episodes import replay_frames
from thriftyweb.training.tasks.runnable import runnable_task

logger = logging.getLogger(__name__)


def draw_wanted_films() -> None:
    while film := replay_frames.next_wanted():
        try:
            episode, task = store.read_episode(film.episode), runnable_task(film.episode.task)
            others = (_drawn(task, episode, camera) for camera in task.cameras[1:])
            replay_frames.keep(film, map(to_jpeg, pictures_of(task, episode)), *others)
        except Exception as error:
            logger.warning("Cannot draw %s: %s", film.episode, error)
            replay_frames.fail(film, str(error) or type(error).__name__)


def _drawn(task: Task, episode: Episode, camera: Camera) -> Iterator[bytes]:
    """Yield nothing if only the main camera can be drawn, or if pictures were recorded."""
    if not episode.videos and not task.sees_images:
        with contextlib.suppress(NoPicturesError):
            yield from map(to_jpeg, pictures_of(task, episode, camera))
