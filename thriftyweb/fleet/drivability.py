"""Keeps people from driving a real robot that a key would throw across its range."""

import logging
from functools import lru_cache

from django.core.files.storage import default_storage

from robots.protocol import Hello
from robots.tasks import TASKS, names, places
from robots.tasks.spec import Axis, Task
from thrifty import mapped
from thrifty.episode_file import view_episode
from thrifty.errors import BadDataError
from thriftyweb.fleet.models import Robot
from thriftyweb.gateway.models import REAL_TASKS
from thriftyweb.training.models import Episode
from thriftyweb.training.tasks import catalog

logger = logging.getLogger(__name__)

SAMPLED_EPISODES = 5
SAMPLED_STEPS = (20, 3000)  # Shorter episodes say too little, and longer ones are slow to read.


def facts_of(robot: Robot, hello: Hello, task: Task) -> dict[str, object]:
    """Return the fields of a robot's row that its hello decides."""
    is_real = task.is_real or (
        _may_be_real(robot, hello) if hello.is_real is None else hello.is_real
    )
    hint = None
    if is_real and not (hello.has_hold or task.is_real or _only_changes(task)):
        hint = hello.places or places.places_in_bounds(task.actions, task.axes)
    return {"is_real": is_real, "has_hold": hello.has_hold, "places_hint": hint or ""}


def _only_changes(task: Task) -> bool:
    """Whether the lab has said that zero leaves every column still, so that nobody need guess."""
    return set(task.action_kinds) == {"change"}


def _may_be_real(robot: Robot, hello: Hello) -> bool:
    """A robot of release 0.1.0 does not say. Only its simulators have settings, or tell success."""
    own = hello.description
    if not own or robot.is_local:
        return robot.task.startswith(names.DATASET)
    return robot.task in TASKS or not (own.settings or own.is_judged)


def refusals(robots: list[Robot]) -> dict[int, str]:
    """Return why no person may drive a robot, by its id, for those to which that applies."""
    doubtful = [r for r in robots if r.is_real and not r.has_hold and r.task not in REAL_TASKS]
    in_data = {
        task: _hint_in_data(task) for task in {r.task for r in doubtful if not r.places_hint}
    }
    return {
        robot.pk: f"A key could make {robot} jump, so nobody may drive it. {hint} {places.ADVICE}"
        for robot in doubtful
        if (hint := robot.places_hint or in_data[robot.task])
    }


def _hint_in_data(name: str) -> str | None:
    driven = Episode.objects.filter(task=name, steps__range=SAMPLED_STEPS, supervisor_steps__gt=0)
    # Imports come first: what was driven here without `hold` has been taken for changes.
    files = driven.order_by("source", "pk").values_list("file", flat=True)[:SAMPLED_EPISODES]
    if name in TASKS or not files or not (task := catalog.find_task(name)) or _only_changes(task):
        return None
    try:
        return _hint_in_files(tuple(files), task.axes)
    except OSError:
        return "Its task's episodes cannot be read now, so its actions might be places."


@lru_cache(maxsize=256)
def _hint_in_files(files: tuple[str, ...], axes: tuple[Axis, ...]) -> str | None:
    episodes = []
    for name in files:
        with default_storage.open(name) as file:
            try:
                episodes.append(view_episode(mapped.contents(file)))
            except BadDataError as error:
                logger.warning("Cannot read %s: %s", name, error)
    width = episodes[0].measurements.shape[1] if episodes else 0
    return places.places_in_data([e for e in episodes if e.measurements.shape[1] == width], axes)
