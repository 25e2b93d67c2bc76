"""Draws the films that people ask for. On a thread, so that nobody waits for training to end."""

import logging

from robots.pictures import film as pictures_of
from robots.pictures import to_jpeg
from thriftyweb.training import films, store
from thriftyweb.training.runnable import runnable_task

logger = logging.getLogger(__name__)


def draw_wanted_films() -> None:
    while film := films.next_wanted():
        try:
            episode, task = store.read_episode(film.episode), runnable_task(film.episode.task)
            films.keep(film, map(to_jpeg, pictures_of(task, episode)))
        except Exception as error:
            logger.warning("Cannot draw %s: %s", film.episode, error)
            films.fail(film, str(error) or type(error).__name__)
