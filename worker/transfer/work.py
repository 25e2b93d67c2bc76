"""What a transfer does."""

import logging
import shutil
import threading
from functools import partial
from pathlib import Path

from django.core.files import File
from django.core.files.storage import default_storage

from robots.datasets.reading import open_dataset
from thrifty.errors import ThriftyError
from thrifty.learning.progress import Progress
from thriftyweb.fleet import changes
from thriftyweb.training import transfers
from thriftyweb.training.export_options import ExportOptions
from thriftyweb.training.exporting import export_dataset
from thriftyweb.training.importing import import_dataset, task_for
from thriftyweb.training.models import Transfer
from worker.heartbeat import Heartbeat, StoppedError

logger = logging.getLogger(__name__)


def carry_out(transfer_id: int, attempt: int, scratch: Path) -> None:
    if not (transfer := Transfer.objects.filter(pk=transfer_id, attempts=attempt).first()):
        return
    work = _import if transfer.direction == Transfer.Direction.IMPORT else _export
    try:
        with Heartbeat(partial(transfers.beat, transfer), threading.Event()) as heartbeat:
            report, file = work(transfer, scratch, heartbeat.report)
        transfers.finish(transfer, Transfer.State.DONE, report, file)
    except StoppedError:
        pass
    except ThriftyError as error:
        transfers.finish(transfer, Transfer.State.FAILED, str(error))
    except Exception as error:
        logger.exception("%s failed.", transfer)
        transfers.finish(transfer, Transfer.State.FAILED, f"{type(error).__name__}: {error}")


def _import(upload: Transfer, scratch: Path, progress: Progress) -> tuple[str, None]:
    with (path := scratch / "upload").open("wb") as whole:
        for number, name in enumerate(upload.files):
            progress("Opening the file", number / len(upload.files))
            with default_storage.open(name) as piece:
                shutil.copyfileobj(piece, whole)
    with open_dataset(path, upload.name, scratch) as dataset:
        task = task_for(dataset, upload.options["task"])
        report = import_dataset(dataset, task, upload.options["observations"], progress)
    if upload.user:
        changes.record(upload.user, task, "imported", None, upload.name)
    return report, None


def _export(export: Transfer, scratch: Path, progress: Progress) -> tuple[str, str]:
    path = scratch / export.name
    report = export_dataset(path, ExportOptions.model_validate(export.options), progress)
    progress("Storing the file", 1)
    with path.open("rb") as file:
        return report, default_storage.save(f"transfers/{export.pk}{path.suffix}", File(file))
