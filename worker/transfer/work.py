"""What a transfer does."""

import logging
import shutil
import threading
from functools import partial
from pathlib import Path

from django.core.files import File
from django.core.files.storage import default_storage

from robots.datasets import hub
from robots.datasets.choices import Listed, UnclearError
from robots.datasets.reading import open_dataset
from robots.datasets.source import blaming
from thrifty.errors import ThriftyError
from thrifty.learning.progress import Progress
from thriftyweb.fleet import changes
from thriftyweb.training.datasets import transfers
from thriftyweb.training.datasets.export_options import ExportOptions
from thriftyweb.training.datasets.exporting import export_dataset
from thriftyweb.training.datasets.import_options import ImportOptions
from thriftyweb.training.datasets.importing import import_dataset, task_for
from thriftyweb.training.models import Transfer
from worker.heartbeat import Heartbeat, StoppedError

logger = logging.getLogger(__name__)


def carry_out(transfer_id: int, attempt: int, scratch: Path) -> None:
    if not (transfer := Transfer.objects.filter(pk=transfer_id, attempts=attempt).first()):
        return
    is_import = transfer.direction == Transfer.Direction.IMPORT
    # The arrays of an import, once it has found them, as long as it is worth starting again.
    arrays = [Listed(**each) for each in transfer.options.get("arrays", [])]
    state, file = Transfer.State.FAILED, None
    try:
        with Heartbeat(partial(transfers.beat, transfer), threading.Event()) as heartbeat:
            if is_import:
                report = _import(transfer, scratch, heartbeat.report, arrays)
            else:
                report, file = _export(transfer, scratch, heartbeat.report)
        state = Transfer.State.DONE
    except StoppedError:
        return
    except ThriftyError as error:
        report = str(error)
        if isinstance(error, UnclearError) and error.arrays:
            arrays = list(error.arrays)
    except Exception as error:
        logger.exception("%s failed.", transfer)
        report = f"{type(error).__name__}: {error}"
    if arrays or (is_import and state == Transfer.State.FAILED and _may_be_mended(report)):
        transfers.finish_and_keep(transfer, state, report, arrays)
    else:
        transfers.finish(transfer, state, report, file)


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
