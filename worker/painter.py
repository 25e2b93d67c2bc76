"""Draws the films that people ask for. On a thread, so that nobody waits for training to end."""

import logging

from robots.pictures import recorded_picture
from robots.tasks import get_task
from thriftyweb.training import films, store

logger = logging.getLogger(__name__)


def draw_wanted_films() -> None:
    while film := films.next_wanted():
        try:
            episode, task = store.read_episode(film.episode), get_task(film.episode.task)
            final = [] if episode.final_observation is None else [episode.final_observation]
            states = (*episode.observations, *final)
            films.keep(film, (recorded_picture(task, state) for state in states))
        except Exception as error:
            logger.warning("Cannot draw %s: %s", film.episode, error)
            films.fail(film, str(error) or type(error).__name__)
