"""Reads the episodes that a job trains on: those that can be used, in a bounded memory."""

import logging
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

import thrifty.episode
from robots.tasks.spec import Task
from thrifty.arrays import Ints
from thrifty.episode import Reason
from thrifty.episode_file import check_trainable
from thrifty.errors import BadDataError
from thrifty.learning.progress import Progress
from thriftyweb.fleet import changes
from thriftyweb.training import store
from thriftyweb.training.models import WORKER, Episode
from worker.seeing import Seeing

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


def read_training_data(
    seeing: Seeing, rows: list[Episode], progress: Progress, notes_faults: bool = True
) -> TrainingData:
    """If there are too many steps, the longest episodes are thinned, and the others stay whole.

    An `OSError` fails the job, since storage that is down says nothing of one episode.
    """
    most = min(MAX_STEPS, MAX_OBSERVATION_BYTES // seeing.step_bytes)
    data, quotas = TrainingData(), _fair_shares([row.steps for row in rows], most)
    stage = "Embedding pictures" if seeing.view and seeing.view.pretrained else "Reading episodes"
    for number, (row, quota) in enumerate(zip(rows, quotas, strict=True)):
        (go_on := partial(progress, stage, number / len(rows)))()
        fault = ""
        try:
            pieces = _pieces(seeing.task, row)
            thinned = (_thinned(piece, quota * len(piece) // row.steps) for piece in pieces)
            seen = [_in_memory(seeing.episode(row, piece, go_on)) for piece in thinned]
        except BadDataError as error:
            fault = str(error)
        except FileNotFoundError:
            fault = f"Its file, {row.file.name}, is missing."
        if notes_faults:
            _note_fault(row, fault)
        if fault:
            data.skipped.append(row)
            continue
        data.episodes += seen
        data.supervisor_steps += sum(int(piece.supervised.sum()) for piece in pieces)
        data.steps_left_out += sum(map(len, pieces)) - sum(map(len, seen))
    return data


def _pieces(task: Task, row: Episode) -> list[thrifty.episode.Episode]:
    episode = store.read_episode(row)
    store.check_fit(task, episode)
    check_trainable(episode)
    return episode.without(row.excluded_interventions) if row.excluded_interventions else [episode]


def _in_memory(episode: thrifty.episode.Episode) -> thrifty.episode.Episode:
    """Copy its arrays, since a view would keep its whole file open or in memory."""
    arrays = {name: each for name, each in vars(episode).items() if isinstance(each, np.ndarray)}
    copies: dict[str, Any] = {name: array.copy() for name, array in arrays.items()}
    return replace(episode, **copies)


def _note_fault(row: Episode, fault: str) -> None:
    if fault != row.fault:
        changes.record(WORKER, row, "skipped in training", row.fault, fault)
        row.fault = fault
        row.save(update_fields=["fault"])
    if fault:
        logger.warning("%s is skipped. %s", row, fault)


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
