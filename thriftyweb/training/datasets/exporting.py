"""Writes stored episodes out as a dataset. For commands and the worker."""

import shutil
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from robots.datasets.extras import Curated
from robots.datasets.hdf5_writer import write_robomimic
from robots.datasets.opening import lerobot_extra
from robots.tasks.spec import NoPicturesError
from thrifty.arrays import Image
from thrifty.errors import ThriftyError
from thrifty.learning.progress import Progress
from thriftyweb.training import store
from thriftyweb.training.datasets.export_options import ExportOptions
from thriftyweb.training.episodes import replay_frames, trimming
from thriftyweb.training.models import Episode
from thriftyweb.training.tasks import catalog
from thriftyweb.training.tasks.runnable import runnable_task


def export_dataset(out: Path, options: ExportOptions, progress: Progress) -> str:
    """Write the chosen episodes to `out`, as trimmed, and return a report.

    `out` appears only once it is whole. A LeRobot dataset is zipped if `out` ends in .zip.
    """
    chosen = list(options.chosen().only("steps", "trim_start", "trim_stop"))
    ids = [row.pk for row in chosen]

    def write_folder(folder: Path) -> list[str]:
        with lerobot_extra():
            from robots.datasets.lerobot_writer import _write_for_training, write_lerobot
        version: Literal["v3.0", "v2.1"] = "v3.0" if options.format == "lerobot" else "v2.1"
        if options.for_training:
            stored = _Stored(ids, progress, looks_first=True)
            return _write_for_training(folder, task, stored, version)
        simulated = cache(partial(runnable_task, task.name))  # Recorded cameras need no simulator.

        def write(has_video: bool) -> list[str]:
            stored = _Stored(ids, progress, looks_first=True)

            def draw(_: object) -> Iterator[Image]:
                whole = store.read_episode(stored.row)
                return replay_frames.draw(simulated(), whole, stored.row.kept)

            return write_lerobot(folder, task, stored, draw if has_video else None, version)

        try:
            return write(options.videos)
        except NoPicturesError as error:
            shutil.rmtree(folder, ignore_errors=True)
            return [f"It has no videos, as an episode cannot be drawn. {error}", *write(False)]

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
    steps = sum(row.kept_steps for row in chosen)
    report = f"Exported {len(chosen):,} {noun} ({steps:,} steps) of {task.name}."
    if trimmed := sum(row.is_trimmed for row in chosen):
        remarks.insert(0, f"Of those, {trimmed:,} {'is' if trimmed == 1 else 'are'} trimmed.")
    return " ".join([report, *remarks])


@dataclass
class _Stored:
    """Episodes that are read from storage one at a time, on each pass over them."""

    ids: list[int]
    progress: Progress
    looks_first: bool = False  # The next pass only looks at them, as a LeRobot export's first does.
    row: Episode = field(init=False)  # Of the episode that is being exported.

    def __iter__(self) -> Iterator[Curated]:
        stage = "Looking through episodes" if self.looks_first else "Exporting episodes"
        self.looks_first = False
        for number, episode_id in enumerate(self.ids):
            self.progress(stage, number / len(self.ids))
            self.row = Episode.with_deleted.get(pk=episode_id)
            yield trimming.curated(self.row)


def _zipped(folder: Path, top: str) -> Path:
    """Move a folder into a zip file, uncompressed, as videos and Parquet are compressed already."""
    with zipfile.ZipFile(target := folder.with_suffix(".zip"), "w") as archive:
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            archive.write(path, top / path.relative_to(folder))
            path.unlink()
    return target
