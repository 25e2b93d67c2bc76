"""Reads the episodes that a job trains on: those that can be used, in a bounded memory."""

import logging
from dataclasses import dataclass, field

import numpy as np

import thrifty.episode
from robots.tasks.matching import as_plain
from robots.tasks.spec import Task
from thrifty.arrays import Ints
from thrifty.episode import Reason
from thrifty.episode_file import check_trainable
from thrifty.errors import BadDataError
from thrifty.learning.progress import Progress
from thriftyweb.fleet import changes
from thriftyweb.training import store
from thriftyweb.training.models import WORKER, Episode

logger = logging.getLogger(__name__)

# The learner holds several copies of its observations, and scores all of them at once.
MAX_STEPS = 200_000
MAX_OBSERVATION_BYTES = 256 * 2**20


@dataclass
class TrainingData:
    episodes: list[thrifty.episode.Episode] = field(default_factory=list)
    supervisor_steps: int = 0  # Counted before any episode is thinned.
    steps_left_out: int = 0
    skipped: list[Episode] = field(default_factory=list)


def read_training_data(task: Task, rows: list[Episode], progress: Progress) -> TrainingData:
    """If there are too many steps, the longest episodes are thinned, and the others stay whole."""
    step_bytes = task.observation_size * (1 if task.sees_images else 8)
    most = min(MAX_STEPS, MAX_OBSERVATION_BYTES // step_bytes)
    data, quotas = TrainingData(), _fair_shares([row.steps for row in rows], most)
    for number, (row, quota) in enumerate(zip(rows, quotas, strict=True)):
        progress("Reading episodes", number / len(rows))
        if not (episode := _usable_episode(task, row)):
            data.skipped.append(row)
            continue
        excluded = row.excluded_interventions
        for piece in episode.without(excluded) if excluded else [episode]:
            data.episodes.append(_thinned(piece, quota * len(piece) // row.steps))
            data.supervisor_steps += int(piece.supervised.sum())
            data.steps_left_out += len(piece) - len(data.episodes[-1])
    return data


def _usable_episode(task: Task, row: Episode) -> thrifty.episode.Episode | None:
    """Any other `OSError` fails the job, since storage that is down says nothing of one episode."""
    episode, fault = None, ""
    try:
        episode = store.read_episode(row)
        store.check_fit(task, episode)
        check_trainable(episode)
        episode = as_plain(task, episode)
    except BadDataError as error:
        fault = str(error)
    except FileNotFoundError:
        fault = f"Its file, {row.file.name}, is missing."
    if fault != row.fault:
        changes.record(WORKER, row, "skipped in training", row.fault, fault)
        row.fault = fault
        row.save(update_fields=["fault"])
    if fault:
        logger.warning("%s is skipped. %s", row, fault)
    return None if fault else episode


def _fair_shares(sizes: list[int], total: int) -> list[int]:
    """Share `total` out evenly, but give none more than its size."""
    shares = [0] * len(sizes)
    for done, index in enumerate(sorted(range(len(sizes)), key=sizes.__getitem__)):
        shares[index] = min(sizes[index], total // (len(sizes) - done))
        total -= shares[index]
    return shares


def _thinned(episode: thrifty.episode.Episode, most: int) -> thrifty.episode.Episode:
    """Keep about `most` steps. The two ends always stay, and so does the outcome.

    Switches of control, a supervisor's steps and the robot's own each get a fair share, so that a
    short correction in a long episode stays whole.
    """
    if len(episode) <= max(most, 2):
        return episode
    is_switch = episode.reasons != Reason.NONE
    inner = np.arange(1, len(episode) - 1)
    kinds = np.where(is_switch, 2, episode.supervised)[inner]
    groups = [inner[kinds == kind] for kind in range(3)]
    shares = _fair_shares([len(group) for group in groups], max(most - 2, 0))
    kept = np.sort(np.concatenate([[0, len(episode) - 1], *map(_spread, groups, shares)]))
    return episode.only(kept)


def _spread(steps: Ints, count: int) -> Ints:
    return np.take(steps, np.arange(count) * len(steps) // max(count, 1))
