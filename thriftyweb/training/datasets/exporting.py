"""Writes stored episodes out as a dataset. For commands and the worker."""

import shutil
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from robots.datasets.extras import Curated
from robots.datasets.hdf5_writer import write_robomimic
from robots.datasets.opening import lerobot_extra
from robots.pictures import film
from robots.tasks.spec import NoPicturesError
from thrifty.arrays import Image
from thrifty.errors import ThriftyError
from thrifty.learning.progress import Progress
from thriftyweb.training import store
from thriftyweb.training.datasets.export_options import ExportOptions
from thriftyweb.training.models import Episode
from thriftyweb.training.tasks import catalog
from thriftyweb.training.tasks.runnable import runnable_task


def export_dataset(out: Path, options: ExportOptions, progress: Progress) -> str:
    """`out` appears only once it is whole. A LeRobot dataset is zipped if it ends in .zip."""
    chosen = list(options.chosen().values_list("pk", "steps"))
    ids = [episode_id for episode_id, _ in chosen]

    def write_folder(folder: Path) -> list[str]:
        with lerobot_extra():
            from robots.datasets.lerobot_writer import _write_for_training, write_lerobot
        version: Literal["v3.0", "v2.1"] = "v3.0" if options.format == "lerobot" else "v2.1"
        if options.for_training:
            stored = _Stored(ids, progress, looks_first=True)
            return _write_for_training(folder, task, stored, version)
        simulated = cache(partial(runnable_task, task.name))  # Recorded cameras need no simulator.

        def write(draw: Callable[..., Iterator[Image]] | None) -> list[str]:
            episodes = _Stored(ids, progress, looks_first=True)
            return write_lerobot(folder, task, episodes, draw, version)

        try:
            return write((lambda each: film(simulated(), each)) if options.videos else None)
        except NoPicturesError as error:
            shutil.rmtree(folder, ignore_errors=True)
            return [f"It has no videos, as an episode cannot be drawn. {error}", *write(None)]

    task, remarks = catalog.known_task(options.task), []
    is_folder = options.format != "robomimic" and out.suffix.lower() != ".zip"
    try:
        if out.exists() and not (is_folder and out.is_dir() and not any(out.iterdir())):
            raise ThriftyError(f"{out} is there already. Name a new one.")
        out.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".export-", dir=out.parent) as scratch:
            draft = Path(scratch, "dataset")
            if options.format == "robomimic":
                write_robomimic(draft, task, _Stored(ids, progress))
            else:
                remarks = write_folder(draft)
                draft = draft if is_folder else _zipped(draft, out.stem)
            if catalog.known_task(task.name).actions != task.actions:
                raise ThriftyError("The task's action bounds changed meanwhile. Export it again.")
            draft.replace(out)
    except OSError as error:
        raise ThriftyError(f"Cannot write {out}: {error.strerror or error}.") from error
    if options.for_training:  # It counts demonstrations and corrections in place of episodes.
        return " ".join(remarks)
    noun = "episode" if len(chosen) == 1 else "episodes"
    steps = sum(steps for _, steps in chosen)
    report = f"Exported {len(chosen):,} {noun} ({steps:,} steps) of {task.name}."
    return " ".join([report, *remarks])


@dataclass
class _Stored:
    """Episodes that are read from storage one at a time, on each pass over them."""

    ids: list[int]
    progress: Progress
    looks_first: bool = False  # The next pass only looks at them, as a LeRobot export's first does.

    def __iter__(self) -> Iterator[Curated]:
        stage = "Looking through episodes" if self.looks_first else "Exporting episodes"
        self.looks_first = False
        for number, episode_id in enumerate(self.ids):
            self.progress(stage, number / len(self.ids))
            row = Episode.objects.get(pk=episode_id)
            yield Curated(store.read_episode(row), row.is_excluded, row.excluded_interventions)


def _zipped(folder: Path, top: str) -> Path:
    """Stored, since videos and Parquet are compressed already."""
    with zipfile.ZipFile(target := folder.with_suffix(".zip"), "w") as archive:
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            archive.write(path, top / path.relative_to(folder))
            path.unlink()
    return target
