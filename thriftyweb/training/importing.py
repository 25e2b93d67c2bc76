"""Brings a dataset in, whole or not at all. For commands and the worker."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from django.conf import settings
from django.core.files.storage import default_storage
from django.db import transaction

import thrifty.episode
from robots.datasets import fitting
from robots.datasets.reading import Dataset, open_dataset
from robots.tasks import names
from robots.tasks.description import mismatch
from robots.tasks.loading import load_task
from robots.tasks.spec import Task
from thrifty.errors import BadDataError, ThriftyError
from thrifty.learning.progress import Progress
from thriftyweb.training import bounds, catalog, jobs, store
from thriftyweb.training.models import Episode, TaskState
from thriftyweb.training.runnable import runnable_task

_BATCH = 500
_MOST_NAMED = 5


@contextmanager
def opened(path: Path) -> Iterator[Dataset]:
    """Archives are unpacked in the data folder, as /tmp is often small."""
    with open_dataset(path, scratch=settings.THRIFTY_HOME) as dataset:
        yield dataset


def task_for(dataset: Dataset, name: str | None) -> str:
    """The task that was named, or with none, the file's own."""
    names.check_name(name := name or fitting.task_named_by(dataset.first))
    fitting.check_origin(dataset.first, name)
    return name


def import_dataset(
    dataset: Dataset, name: str, observations: Sequence[str], progress: Progress
) -> str:
    """Store the episodes that are new, ask for training, and say what happened."""
    progress("Setting the task up", 0)
    task = _task(dataset, name, observations)
    staged: dict[str, Episode] = {}
    added: list[Episode] = []
    was_converted = _finder_of_converted(name)
    has_true_bounds = name.startswith(names.DATASET) and not bounds.are_guessed(TaskState.of(name))
    episodes = dataset.episodes(task, fitting.OVERSHOOT if has_true_bounds else 0)
    try:
        # Files first, so that the database is locked only for a moment.
        for number, curated in enumerate(episodes, start=1):
            store.check_fit(task, curated.episode)
            digest = store.digest_of(curated.episode)
            if not (digest in staged or _stored(name, [digest]) or was_converted(curated.episode)):
                staged[digest] = Episode(
                    **store.index_columns(curated.episode),
                    task=name,
                    digest=digest,
                    file=store.save_steps(name, digest, curated.episode),
                    source=Episode.Source.IMPORT,
                    is_excluded=curated.is_excluded,
                    excluded_interventions=list(curated.excluded_interventions),
                )
            progress("Importing episodes", number / dataset.count)
        added = _commit(task, staged)
    except OSError as error:
        raise ThriftyError(f"Cannot store the episodes: {error.strerror}.") from error
    finally:
        # By the database, as an interruption can come just after the commit.
        kept = Episode.objects.filter(task=name, source=Episode.Source.IMPORT)
        unused = {row.file.name for row in staged.values()}
        for file in unused.difference(kept.values_list("file", flat=True).iterator()):
            default_storage.delete(file or "")
    return _report(dataset, name, added)


def _task(dataset: Dataset, name: str, observations: Sequence[str]) -> Task:
    stored = catalog.find_task(name)
    if name.startswith(names.DATASET) and (observations or not stored):
        described = dataset.described(name, observations).task(name)
        if stored and _seen(stored) != _seen(described):
            raise BadDataError(f"{name} has other observations. Import these under a new name.")
        return stored or described
    if observations:
        raise ThriftyError(f"Observations can be chosen only for a dataset:NAME, not for {name}.")
    if (own := fitting.settings_of(dataset.first, name)) and not catalog.has_episodes(name):
        return load_task(name, own)
    return runnable_task(name)


def _seen(task: Task) -> tuple[object, ...]:
    return task.columns, task.sees_images and task.image_name


def _stored(task: str, digests: Sequence[str]) -> set[str]:
    rows = Episode.objects.filter(task=task, digest__in=digests)
    return set(rows.values_list("digest", flat=True))


def _finder_of_converted(task: str) -> Callable[[thrifty.episode.Episode], bool]:
    """Return a test for episodes that were stored under other bounds, and rounded on the way."""
    candidates = defaultdict(list)
    rows = Episode.objects.filter(task=task).exclude(digest_without_actions="")
    for digest, pk in rows.values_list("digest_without_actions", "pk"):
        candidates[digest].append(pk)

    def is_stored(episode: thrifty.episode.Episode) -> bool:
        ids = candidates.get(bounds.digest_without_actions(episode), []) if candidates else []
        stored = (store.read_episode(row).actions for row in rows.filter(pk__in=ids))
        return any(np.allclose(each, episode.actions, rtol=0, atol=1e-6) for each in stored)

    return is_stored


@transaction.atomic
def _commit(task: Task, staged: dict[str, Episode]) -> list[Episode]:
    stored = catalog.find_task(task.name)
    if not stored or stored.settings != task.settings or mismatch(stored, task):
        catalog.record(task)
    digests, added = list(staged), []
    for start in range(0, len(digests), _BATCH):
        batch = digests[start : start + _BATCH]
        known = _stored(task.name, batch)  # Another import may have been quicker.
        added += Episode.objects.bulk_create(staged[each] for each in batch if each not in known)
    if added:
        jobs.request_training(task.name)
    return added


def _report(dataset: Dataset, name: str, added: list[Episode]) -> str:
    steps, known = sum(row.steps for row in added), dataset.count - len(added)
    noun = "episode" if len(added) == 1 else "episodes"
    report = f"Imported {len(added):,} {noun} ({steps:,} steps) for {name}"
    report += f"; {known:,} were there already." if known else "."
    if clipped := dataset.clipped_steps:
        count = "1 step" if clipped == 1 else f"{clipped:,} steps"
        report += f" The actions of {count} lay just outside the robot's bounds, and were clipped."
    for what, left in (("Empty, and skipped", dataset.empty), ("Not used", sorted(dataset.unused))):
        more = f" and {len(left) - _MOST_NAMED} more" if len(left) > _MOST_NAMED else ""
        report += f" {what}: {', '.join(left[:_MOST_NAMED]):.500}{more}." if left else ""
    return report
