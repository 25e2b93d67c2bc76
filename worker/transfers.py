"""The jobs that import a dataset and export one."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from django.core.files import File
from django.core.files.storage import default_storage
from django.db import transaction

from robots.datasets import hub
from robots.datasets.choices import Listed, UnclearError
from robots.datasets.reading import open_dataset
from robots.datasets.source import blaming
from thrifty.errors import ThriftyError
from thrifty.learning.progress import Progress
from thriftyweb.fleet import changes
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.models import Job
from thriftyweb.training.datasets import transfers
from thriftyweb.training.datasets.export_options import ExportOptions
from thriftyweb.training.datasets.exporting import export_dataset
from thriftyweb.training.datasets.import_options import ImportOptions
from thriftyweb.training.datasets.importing import import_dataset, task_for
from thriftyweb.training.models import Transfer


def run_import(job: Job, progress: Progress) -> None:
    """Import a dataset. Its upload is then deleted, unless other options could put it to use."""
    upload = Transfer.objects.get(job=job)
    # The dataset's arrays, once they are known, for as long as it is worth starting again.
    arrays = [Listed(**each) for each in upload.options.get("arrays", [])]
    report = refusal = ""
    try:
        with _scratch_folder(job) as scratch:
            report = _import(upload, scratch, progress, arrays)
    except ThriftyError as error:
        refusal = str(error)
        if isinstance(error, UnclearError) and error.arrays:
            arrays = list(error.arrays)
    with transaction.atomic():  # No second attempt may find the upload gone.
        if (
            lifecycle.fail(job, refusal, is_final=True)
            if refusal
            else lifecycle.finish(job, report)
        ):
            if arrays or _may_be_mended(refusal):
                transfers.keep_upload(upload, arrays)
            else:
                transfers.replace_files(upload, [])


def run_export(job: Job, progress: Progress) -> None:
    export = Transfer.objects.get(job=job)
    with _scratch_folder(job) as scratch:
        report, name = _export(export, scratch, progress)
    with transaction.atomic():
        if is_ours := lifecycle.finish(job, report):
            transfers.replace_files(export, [name])
    if not is_ours:
        default_storage.delete(name)


def delete_stale_scratch() -> None:
    """Delete the folders that jobs left behind when their process was killed."""
    for folder in transfers.scratch_root().glob("[0-9]*"):
        if folder.name not in map(str, lifecycle.unfinished().values_list("pk", flat=True)):
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _scratch_folder(job: Job) -> Iterator[Path]:
    folder = transfers.scratch_root() / str(job.pk)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _may_be_mended(report: str) -> bool:
    """Tell whether a refusal names an option of the import, or lists arrays to choose among."""
    return " --" in report or "Its arrays are" in report


def _import(upload: Transfer, scratch: Path, progress: Progress, arrays: list[Listed]) -> str:
    options = ImportOptions.stored_in(upload.options)
    path = _fetch(upload, scratch, progress)
    with open_dataset(path, upload.name, scratch, options.choices()) as dataset:
        arrays[:] = dataset.arrays()
        task = task_for(dataset, options.task, options.dry_run)
        report = import_dataset(dataset, task, options.observations, progress, options.dry_run)
        arrays[:] = dataset.arrays() if options.dry_run or not dataset.teaches else []
    if upload.user and not options.dry_run:
        changes.record(upload.user, task, "imported", None, upload.name)
    return report


def _fetch(upload: Transfer, scratch: Path, progress: Progress) -> Path:
    if upload.options.get("is_on_hub"):
        progress("Downloading from the hub", 0)
        with blaming(f"Cannot import {upload.name}"):
            return hub.fetch(upload.name, scratch)
    with (path := scratch / "upload").open("wb") as whole:
        for number, name in enumerate(upload.files):
            progress("Opening the file", number / len(upload.files))
            with default_storage.open(name) as piece:
                shutil.copyfileobj(piece, whole)
    return path


def _export(export: Transfer, scratch: Path, progress: Progress) -> tuple[str, str]:
    path = scratch / export.name
    report = export_dataset(path, ExportOptions.model_validate(export.options), progress)
    progress("Storing the file", 1)
    with path.open("rb") as file:
        return report, default_storage.save(f"transfers/{export.pk}{path.suffix}", File(file))
