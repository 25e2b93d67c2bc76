"""Cuts a stored episode down to the steps that a reviewer kept. Its file is never changed."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import thrifty.episode
from robots.datasets.extras import Curated
from robots.tasks.spec import Task
from thrifty.episode import Outcome, Reason, Seconds
from thrifty.errors import ThriftyError
from thrifty.origin import Origin
from thrifty.video import Video
from thriftyweb.training import store
from thriftyweb.training.models import Episode
from thriftyweb.training.tasks import catalog


def curated(row: Episode) -> Curated:
    """Read the episode as training and exports take it: trimmed, and with its exclusions.

    The excluded interventions are numbered as in the trimmed episode.
    """
    whole, kept = store.read_episode(row), row.kept
    if not row.is_trimmed:
        return Curated(whole, row.is_excluded, row.excluded_interventions)
    episode, spans = trimmed(whole, kept), whole.intervention_spans
    if kept.stop < row.steps and ends_at_goal(row, catalog.find_task(row.task)):
        episode = replace(episode, outcome=Outcome.INTERRUPTED)
    remaining = [n for n, s in enumerate(spans) if s.start < kept.stop and kept.start < s.stop]
    excluded = [new for new, old in enumerate(remaining) if old in row.excluded_interventions]
    return Curated(episode, row.is_excluded, excluded)


def read_all(episode_ids: Collection[int]) -> list[thrifty.episode.Episode]:
    """Read the episodes that a job chose earlier, as trimmed, even if they are deleted by now."""
    return [curated(row).episode for row in Episode.with_deleted.filter(pk__in=episode_ids)]


def ends_at_goal(row: Episode, task: Task | None) -> bool:
    """Return whether the episode is a success that a simulator reported on its last step."""
    return bool(row.success and task and task.is_judged and not task.is_real and not row.is_marked)


def without_still_ends(row: Episode, task: Task) -> range:
    """Return the kept steps without those at either end on which nothing moves."""
    if row.motion is None:
        raise ThriftyError(f"The worker has not measured the motion of {row} yet. Try again soon.")
    start = max(row.kept.start, row.motion.get("moving_start", 0))
    stop = row.steps if ends_at_goal(row, task) else row.motion.get("moving_stop", row.steps)
    return range(start, min(stop, row.kept.stop)) or row.kept


def trimmed(whole: thrifty.episode.Episode, kept: range) -> thrifty.episode.Episode:
    """Return an episode of only these steps, with the same outcome."""
    episode = whole.only(slice(kept.start, kept.stop))
    reasons, seconds = episode.reasons.copy(), episode.seconds.copy()
    for span in whole.intervention_spans:
        if kept.start in span:  # What is left of the intervention is still one.
            reasons[0] = whole.reasons[span.start]
    if is_cut_short := kept.stop < len(whole):
        seconds[-1] = Seconds()
    return replace(
        episode,
        reasons=reasons,
        seconds=seconds,
        final_request=Reason.NONE if is_cut_short else whole.final_request,
        times=None if episode.times is None else episode.times - episode.times[0],
        scene=None if kept.start and has_seed(whole) else whole.scene,
        origin=whole.origin and _trimmed_origin(whole.origin, kept, len(whole)),
    )


def has_seed(episode: thrifty.episode.Episode) -> bool:
    """Return whether its scene is a seed, from which only its first step can be set up again."""
    return (episode.scene or "").isdecimal()


def _trimmed_origin(origin: Origin, kept: range, steps: int) -> Origin:
    """Cut each imported array that has a row for every step, and perhaps one after the last."""

    def cut(array: NDArray[Any] | Video) -> NDArray[Any] | Video:
        if not array.shape or (extra := len(array) - steps) not in (0, 1):
            return array
        rows = slice(kept.start, kept.stop + extra)
        return array[rows] if isinstance(array, np.ndarray) else array.take(rows)

    attributes = dict(origin.attributes)
    if lengths := attributes.get("lengths"):
        attributes["lengths"] = {path: n - steps + len(kept) for path, n in lengths.items()}
    arrays = {  # A path that begins with a slash belongs to the whole file.
        path: array if path.startswith("/") else cut(array) for path, array in origin.arrays.items()
    }
    return replace(origin, arrays=arrays, attributes=attributes)
