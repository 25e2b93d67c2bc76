"""Imports a dataset in one transaction, so that it is stored whole or not at all."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from django.conf import settings
from django.core.files.storage import default_storage
from django.db import transaction

from robots.datasets import fitting, hub
from robots.datasets.choices import Choices
from robots.datasets.naming import counted, some_of
from robots.datasets.reading import Dataset, open_dataset
from robots.datasets.source import blaming
from robots.tasks import names
from robots.tasks.description import mismatch
from robots.tasks.loading import load_task
from robots.tasks.spec import Task
from thrifty.episode import Outcome
from thrifty.errors import BadDataError, ThriftyError
from thrifty.learning.progress import Progress
from thrifty.parts import number_parts
from thriftyweb.training import jobs, store
from thriftyweb.training.datasets.repeats import RepeatFinder, lacks_cameras
from thriftyweb.training.models import Episode, TaskState
from thriftyweb.training.tasks import bounds, catalog, inputs
from thriftyweb.training.tasks.runnable import runnable_task

_BATCH = 500
_UNNAMED = f"{names.DATASET}NAME"


@contextmanager
def opened(
    path: Path | str, choices: Choices | None = None, scratch: Path | None = None
) -> Iterator[Dataset]:
    """Open a file, a folder or, given as text, a dataset on the Hugging Face hub.

    Archives and downloads go to the data folder unless `scratch` is given, as /tmp is often small.
    """
    scratch = scratch or settings.THRIFTY_HOME
    with ExitStack() as stack:
        name = str(path)
        if isinstance(path, str) and hub.is_hub_name(path):
            folder = stack.enter_context(TemporaryDirectory(".download", dir=scratch))
            with blaming(f"Cannot import {name}"):
                path = hub.fetch(name, Path(folder))
        yield stack.enter_context(open_dataset(Path(path), name, scratch, choices))


def task_for(dataset: Dataset, name: str | None, is_dry_run: bool = False) -> str:
    """Return the task `name`, or else the one that the file names. A dry run needs neither."""
    try:
        name = name or fitting.task_named_by(dataset.first)
    except BadDataError:
        if not is_dry_run:
            raise
        name = _UNNAMED
    names.check_name(name)
    fitting.check_origin(dataset.first, name)
    return name


def import_dataset(
    dataset: Dataset,
    name: str,
    observations: Sequence[str],
    progress: Progress,
    is_dry_run: bool = False,
) -> str:
    """Store the episodes that are new, ask for training, and say what happened.

    The report's first line has the counts, and each further line is one remark. A dry run reads
    and checks all that an import would, and stores nothing.
    """
    catalog.check_not_deleted(name)
    progress("Setting the task up", 0)
    is_new = not catalog.find_task(name)
    task = _task(dataset, name, observations)
    seen = _inputs(dataset, task, observations, is_new)
    staged: dict[str, Episode] = {}
    repeated: list[int] = []
    fuller: list[Episode] = []
    finder, replaced = RepeatFinder(task), set[str | None]()
    has_true_bounds = name.startswith(names.DATASET) and not (
        is_new or bounds.are_guessed(TaskState.of(name))
    )
    episodes = dataset.whole_episodes(task, fitting.OVERSHOOT if has_true_bounds else 0)
    try:
        # Files first, so that the database is locked only for a moment.
        for number, curated in enumerate(episodes, start=1):
            store.check_fit(task, curated.episode)
            digest, known = finder.find(curated.episode)
            if known:
                repeated.append(known.pk)
                is_new_here = known.pk not in {row.pk for row in fuller}
                if (
                    is_new_here
                    and not dataset.first.own_task
                    and lacks_cameras(known, curated.episode)
                ):
                    replaced.add(known.file.name)
                    known.cameras = list(curated.episode.videos)
                    known.file = (
                        "" if is_dry_run else store.save_steps(name, digest, curated.episode)
                    )
                    fuller.append(known)
            elif digest not in staged:
                staged[digest] = Episode(
                    **store.index_columns(curated.episode),
                    task=name,
                    digest=digest,
                    file="" if is_dry_run else store.save_steps(name, digest, curated.episode),
                    source=Episode.Source.IMPORT,
                    is_excluded=curated.is_excluded,
                    excluded_interventions=list(curated.excluded_interventions),
                )
            progress(
                "Reading episodes" if is_dry_run else "Importing episodes", number / dataset.count
            )
        added, marked = list(staged.values()), 0
        if not is_dry_run:
            with transaction.atomic():
                added = _commit(task, staged)
                if Episode.with_deleted.bulk_update(fuller, ["file", "cameras"], _BATCH):
                    jobs.request_fresh_training(name)
                _adopt(dataset, name, seen)
                marked = _mark(name, repeated, dataset.choices.outcome)
    except OSError as error:
        raise ThriftyError(f"Cannot store the episodes: {error.strerror}.") from error
    finally:
        # Ask the database which files are in use, as an interruption can come just after the
        # commit.
        kept = Episode.with_deleted.filter(task=name, source=Episode.Source.IMPORT)
        unused = {row.file.name for row in (*staged.values(), *fuller) if row.file} | replaced
        for file in unused.difference(kept.values_list("file", flat=True).iterator()):
            default_storage.delete(file or "")
    lines = [_headline(dataset, name, added, is_dry_run)]
    if finder.deleted:
        lines.append(
            f"Of those, {len(finder.deleted):,} were deleted here, and stay deleted."
            " Restore them under Episodes → Deleted."
        )
    if fuller:
        verb = "would get" if is_dry_run else "now have"
        lines.append(
            f"Of those, {len(fuller):,} lacked some of the file’s cameras, and {verb} them."
        )
    if marked:
        lines.append(f"Of those, {marked:,} are now marked as {dataset.choices.outcome}.")
    lines += _on_task(dataset, task, seen, is_new) if is_new or seen else []
    return "\n".join([*lines, *dataset.remarks()])


def _task(dataset: Dataset, name: str, observations: Sequence[str]) -> Task:
    if name.startswith(names.DATASET) and not catalog.find_task(name):
        return dataset.described(name, observations).task(name)
    if (own := fitting.settings_of(dataset.first, name)) and not catalog.has_episodes(name):
        return load_task(name, own)
    return runnable_task(name)


def _inputs(dataset: Dataset, task: Task, observations: Sequence[str], is_new: bool) -> list[str]:
    """Return the parts that the policy is to see, or none to leave that as it is."""
    if observations and not task.name.startswith(names.DATASET):
        raise ThriftyError(
            f"Observations can be chosen only for a dataset:NAME, not for {task.name}."
        )
    numbers = [part.name for part in number_parts(task.parts)]
    if observations:
        return list(dict.fromkeys(dataset.parts_named(observations, task.parts)))
    # A policy that sees the last action learns to repeat it.
    repeats = dataset.repeated_actions() if is_new and task.name.startswith(names.DATASET) else []
    return [name for name in numbers if name not in repeats] if repeats else []


def _stored(task: str, digests: Sequence[str]) -> set[str]:
    rows = Episode.with_deleted.filter(task=task, digest__in=digests)
    return set(rows.values_list("digest", flat=True))


def _commit(task: Task, staged: dict[str, Episode]) -> list[Episode]:
    stored = catalog.find_task(task.name)
    if not stored or stored.settings != task.settings or mismatch(stored, task):
        catalog.record(task)
    digests, added = list(staged), []
    for start in range(0, len(digests), _BATCH):
        batch = digests[start : start + _BATCH]
        known = _stored(task.name, batch)  # Another import may have been quicker.
        added += Episode.with_deleted.bulk_create(
            staged[each] for each in batch if each not in known
        )
    if added:
        jobs.request_training(task.name)
    return added


def _adopt(dataset: Dataset, name: str, seen: list[str]) -> None:
    """Give a dataset's task the cameras and the rate that it lacks, and the choice of inputs."""
    catalog.add_cameras(name, list(dataset.cameras.values()))
    task = catalog.known_task(name)
    if name.startswith(names.DATASET) and task.rate_is_guessed and dataset.rate_hz:
        stated = replace(task, rate_hz=dataset.rate_hz, rate_is_guessed=False)
        TaskState.objects.filter(task=name).update(description=catalog.as_stored(stated))
    if seen:
        inputs.choose(name, seen)


def _mark(name: str, repeated: list[int], outcome: str | None) -> int:
    """Give the chosen outcome to episodes of an earlier import, and return how many changed."""
    marked = 0
    for start in range(0, len(repeated) if outcome else 0, _BATCH):
        rows = Episode.objects.filter(pk__in=repeated[start : start + _BATCH])
        rows = rows.filter(source=Episode.Source.IMPORT).exclude(outcome=outcome)
        marked += rows.update(outcome=outcome, success=outcome == Outcome.SUCCESS)
    if marked:
        jobs.request_fresh_training(name)
    return marked


def _headline(dataset: Dataset, name: str, added: list[Episode], is_dry_run: bool) -> str:
    steps, known = sum(row.steps for row in added), dataset.count - len(added)
    verb = "Would import" if is_dry_run else "Imported"
    line = f"{verb} {counted(len(added), 'episode')} ({steps:,} steps) for {name}"
    return line + (f"; {known:,} were there already." if known else ".")


def _on_task(dataset: Dataset, task: Task, seen: list[str], is_new: bool) -> list[str]:
    """Return sentences on what the import has made of a dataset's task."""
    if not task.name.startswith(names.DATASET):
        return []
    lines = []
    if is_new:
        robot = f" of {some_of([task.robot_type])}" if task.robot_type else ""
        named = f" ({some_of(task.action_names, 16)})" if task.action_names else ""
        lines.append(f"It observes {some_of(map(str, task.parts), 20)}.")
        lines.append(f"The action{robot} has {counted(task.action_size, 'column')}{named}.")
        lines += [f"Its sentence is “{some_of([task.goal])}”"] if task.goal else []
        lines.append(
            f"The file states no rate, so {task.rate_hz:g} Hz is assumed. --rate HZ states one."
            if task.rate_is_guessed
            else f"Its rate is {task.rate_hz:g} Hz."
        )
        if not dataset.first.own_task:
            lines.append(f"Until a robot joins, its bounds are taken to be {task.actions}.")
    if seen:
        lines.append(f"Its policy sees {some_of(seen, 20)}.")
    return lines
