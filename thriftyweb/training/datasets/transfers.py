"""The life of an upload or a download. As with jobs, its row is the truth."""

import shutil
from collections.abc import Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import transaction
from django.db.models import F, QuerySet
from django.utils import timezone

from robots.datasets import hub
from robots.datasets.choices import Listed
from robots.datasets.source import MAX_FILE_BYTES
from thrifty.errors import BadDataError, ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.training import store
from thriftyweb.training.datasets.export_options import SUFFIXES, ExportOptions
from thriftyweb.training.datasets.import_options import ImportOptions
from thriftyweb.training.models import Transfer

State, Direction = Transfer.State, Transfer.Direction

MAX_PIECE_BYTES = 8 * 2**20
MIN_PIECE_BYTES = 2**20  # But for the last.
MAX_PER_USER = 10
MAX_KEPT_PER_USER = 3
MAX_LISTED_ARRAYS = 200
MAX_ATTEMPTS = 3
KEPT_FOR = timedelta(days=7)
LOST_AFTER = timedelta(seconds=60)  # With no heartbeat.


class TooLargeError(ThriftyError):
    pass


def visible_to(user: User) -> QuerySet[Transfer]:
    return Transfer.objects.all() if user.is_administrator else Transfer.objects.filter(user=user)


def start_upload(user: User, name: str, size: int, options: ImportOptions) -> Transfer:
    options.check()
    if size > MAX_FILE_BYTES:
        raise TooLargeError(f"{name} is over the limit of {MAX_FILE_BYTES >> 30} GB.")
    if 2 * size > shutil.disk_usage(settings.THRIFTY_HOME).free:  # Its pieces, and their sum.
        raise TooLargeError(f"The server's disk has no room for {name}.")
    asked = options.as_stored()
    return _add(user, Direction.IMPORT, State.UPLOADING, name=name, size=size, options=asked)


def start_download(user: User, name: str, options: ImportOptions) -> Transfer:
    """Queue the import of a dataset on the hub. The name is never taken for a path here."""
    options.check()
    if not any(hub.is_hub_name(each) for each in (f"hf://datasets/{name}", name) if "://" in each):
        raise BadDataError(f"{name} is not the name of a dataset, such as lerobot/pusht.")
    asked = options.as_stored() | {"is_on_hub": True}
    return _add(user, Direction.IMPORT, State.QUEUED, name=name, options=asked)


def is_kept(transfer: Transfer) -> bool:
    """Tell whether an import has ended, and can be started again with no second upload."""
    return "arrays" in transfer.options and transfer.state in (State.DONE, State.FAILED)


@transaction.atomic
def start_again(transfer_id: int, options: ImportOptions) -> None:
    options.check()
    if not is_kept(transfer := Transfer.objects.get(pk=transfer_id)):
        raise ThriftyError(f"{transfer} is at work, or its file is no longer here.")
    transfer.options |= options.as_stored()
    transfer.state, transfer.touched_at = State.QUEUED, timezone.now()
    transfer.report, transfer.stage, transfer.fraction = "", "", 0
    transfer.save()


def start_export(user: User, options: ExportOptions) -> Transfer:
    options.chosen()
    stem = store.folder_of(options.task) + ("-for-training" if options.for_training else "")
    name = f"{stem}-{options.format}{SUFFIXES[options.format]}"
    asked = options.model_dump(mode="json", exclude_none=True)
    return _add(user, Direction.EXPORT, State.QUEUED, name=name, options=asked)


@transaction.atomic
def _add(user: User, direction: str, state: str, **fields: Any) -> Transfer:
    spent = Transfer.objects.filter(state=State.FAILED) | Transfer.objects.filter(
        state=State.DONE, direction=Direction.IMPORT
    )
    if Transfer.objects.filter(user=user).exclude(pk__in=spent).count() >= MAX_PER_USER:
        raise ThriftyError(
            f"You may have {MAX_PER_USER} exports and unfinished imports. Delete one first."
        )
    return Transfer.objects.create(user=user, direction=direction, state=state, **fields)


def add_piece(upload: Transfer, offset: int, data: bytes) -> None:
    """A piece that has arrived before changes nothing. The last one queues the import."""
    end = offset + len(data)
    if upload.direction == Direction.IMPORT and data and end <= upload.received:
        return
    if upload.state != State.UPLOADING or offset != upload.received:
        raise ThriftyError(f"{upload} has {upload.received:,} bytes, and takes none at {offset:,}.")
    if len(data) > MAX_PIECE_BYTES or end > upload.size:
        raise TooLargeError(f"A piece may have {MAX_PIECE_BYTES >> 20} MB, within the stated size.")
    if len(data) < MIN_PIECE_BYTES and end < upload.size:
        raise BadDataError(f"Each piece but the last needs {MIN_PIECE_BYTES >> 20} MB or more.")
    try:
        file = default_storage.save(f"transfers/{upload.pk}-{offset}.piece", ContentFile(data))
    except OSError as error:
        raise ThriftyError(f"The server cannot store the upload: {error.strerror}.") from error
    if not Transfer.objects.filter(pk=upload.pk, received=offset).update(
        received=end,
        files=[*upload.files, file],
        state=State.QUEUED if end == upload.size else State.UPLOADING,
        touched_at=timezone.now(),
    ):
        default_storage.delete(file)


@transaction.atomic
def delete(transfer_id: int) -> None:
    """Stops it if it is running. Episodes that it has imported stay."""
    for transfer in Transfer.objects.filter(pk=transfer_id):
        transfer.delete()
        _delete_files(transfer.files)


def claim_next() -> Transfer | None:
    for transfer_id in Transfer.objects.filter(state=State.QUEUED).values_list("pk", flat=True):
        if Transfer.objects.filter(pk=transfer_id, state=State.QUEUED).update(
            state=State.RUNNING, attempts=F("attempts") + 1, touched_at=timezone.now()
        ):
            return Transfer.objects.filter(pk=transfer_id).first()
    return None


def beat(transfer: Transfer, stage: str, fraction: float) -> bool:
    """Record progress, and return whether this attempt still owns the transfer."""
    progress = {"stage": stage, "fraction": fraction, "touched_at": timezone.now()}
    return bool(attempt(transfer).update(**progress))


@transaction.atomic
def finish(transfer: Transfer, state: str, report: str, file: str | None = None) -> None:
    """`file` is the export, in storage. An import's upload is deleted."""
    files, size = ([file], default_storage.size(file)) if file else ([], transfer.size)
    is_ours = attempt(transfer).update(
        state=state,
        report=report,
        files=files,
        size=size,
        options=_without_arrays(transfer),
        touched_at=timezone.now(),
    )
    _delete_files(transfer.files if is_ours else files)


@transaction.atomic
def finish_and_keep(transfer: Transfer, state: str, report: str, arrays: Sequence[Listed]) -> None:
    """End an import that its user may want to start again. Their oldest kept upload may go."""
    found = [each._asdict() for each in arrays[:MAX_LISTED_ARRAYS]]
    options = transfer.options | {"arrays": found}
    attempt(transfer).update(state=state, report=report, options=options, touched_at=timezone.now())
    imports = Transfer.objects.filter(user=transfer.user, direction=Direction.IMPORT)
    for old in list(filter(is_kept, imports.order_by("-touched_at")))[MAX_KEPT_PER_USER:]:
        imports.filter(pk=old.pk).update(files=[], options=_without_arrays(old))
        _delete_files(old.files)


def _without_arrays(transfer: Transfer) -> dict[str, Any]:
    return {name: value for name, value in transfer.options.items() if name != "arrays"}


def sweep() -> None:
    """Take transfers from workers that died, and delete old ones."""
    now = timezone.now()
    for lost in Transfer.objects.filter(state=State.RUNNING, touched_at__lt=now - LOST_AFTER):
        if lost.attempts < MAX_ATTEMPTS:
            attempt(lost).update(state=State.QUEUED)
        else:
            finish(lost, State.FAILED, "The worker stopped in the middle of it, each time.")
    for old in Transfer.objects.filter(touched_at__lt=now - KEPT_FOR).exclude(state=State.QUEUED):
        delete(old.pk)


def attempt(transfer: Transfer) -> QuerySet[Transfer]:
    return Transfer.objects.filter(pk=transfer.pk, state=State.RUNNING, attempts=transfer.attempts)


def scratch_root() -> Path:
    return Path(settings.THRIFTY_HOME, "scratch")


def _delete_files(files: list[str]) -> None:
    for file in files:
        transaction.on_commit(partial(default_storage.delete, file), robust=True)
