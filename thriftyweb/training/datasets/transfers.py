"""Imports and exports that people start in the browser or the API, and the files that they keep."""

import shutil
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import transaction
from django.db.models import Q, QuerySet
from django.utils import timezone

from robots.datasets import hub
from robots.datasets.choices import Listed
from robots.datasets.source import MAX_FILE_BYTES
from thrifty.errors import BadDataError, ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.models import UNFINISHED, Job
from thriftyweb.storage import delete_on_commit
from thriftyweb.training import store
from thriftyweb.training.datasets.export_options import SUFFIXES, ExportOptions
from thriftyweb.training.datasets.import_options import ImportOptions
from thriftyweb.training.models import Transfer

State, Direction = Transfer.State, Transfer.Direction

MAX_PIECE_BYTES = 8 * 2**20
MIN_PIECE_BYTES = 2**20  # The last piece may be smaller.
MAX_PER_USER = 10
MAX_KEPT_PER_USER = 3
MAX_LISTED_ARRAYS = 200
KEPT_FOR = timedelta(days=7)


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
    return _add(user, Direction.IMPORT, name=name, size=size, options=asked)


@transaction.atomic
def start_download(user: User, name: str, options: ImportOptions) -> Transfer:
    """Queue the import of a dataset on the hub. The name is never taken for a path here."""
    options.check()
    if not any(hub.is_hub_name(each) for each in (f"hf://datasets/{name}", name) if "://" in each):
        raise BadDataError(f"{name} is not the name of a dataset, such as lerobot/pusht.")
    asked = options.as_stored() | {"is_on_hub": True}
    return _queue(_add(user, Direction.IMPORT, name=name, options=asked))


def is_kept(transfer: Transfer) -> bool:
    """Tell whether an import has ended, and can be started again with no second upload."""
    return "arrays" in transfer.options and transfer.state in (State.DONE, State.FAILED)


@transaction.atomic
def start_again(transfer_id: int, options: ImportOptions) -> None:
    options.check()
    if not is_kept(transfer := Transfer.objects.get(pk=transfer_id)):
        raise ThriftyError(f"{transfer} is at work, or its file is no longer here.")
    transfer.options |= options.as_stored()
    transfer.save()
    Job.objects.filter(transfer=transfer).update(task=transfer.options.get("task") or "")
    lifecycle.retry(transfer.job_id or 0)


def reopen(job: Job) -> None:
    """Refuse to retry an import whose upload has been deleted, or a transfer over the limit."""
    transfer = Transfer.objects.get(job=job)
    if transfer.received and not transfer.files:
        raise ThriftyError(f"{transfer.name} is no longer on the server. Upload it again.")
    _check_count(transfer.user)


@transaction.atomic
def start_export(user: User, options: ExportOptions) -> Transfer:
    options.chosen()
    stem = store.folder_of(options.task) + ("-for-training" if options.for_training else "")
    name = f"{stem}-{options.format}{SUFFIXES[options.format]}"
    asked = options.model_dump(mode="json", exclude_none=True)
    return _queue(_add(user, Direction.EXPORT, name=name, options=asked))


@transaction.atomic
def _add(user: User, direction: str, **fields: Any) -> Transfer:
    _check_count(user)
    transfer: Transfer = Transfer.objects.create(user=user, direction=direction, **fields)
    return transfer


def _check_count(user: User | None) -> None:
    has_file = Q(job__state=State.DONE, direction=Direction.EXPORT)
    counted = Transfer.objects.filter(Q(job=None) | Q(job__state__in=UNFINISHED) | has_file)
    if counted.filter(user=user).count() >= MAX_PER_USER:
        raise ThriftyError(
            f"You may have {MAX_PER_USER} exports and unfinished imports. Delete one first."
        )


def _queue(transfer: Transfer) -> Transfer:
    task = transfer.options.get("task") or ""
    shown = {"title": transfer.name, "user": transfer.user}
    lifecycle.enqueue_for(transfer, transfer.direction, task, **shown)
    return transfer


def add_piece(upload: Transfer, offset: int, data: bytes) -> None:
    """Store the next piece of an upload, unless it is a repeat. The last one queues the import."""
    end = offset + len(data)
    if upload.direction == Direction.IMPORT and data and end <= upload.received:
        return
    if upload.job or offset != upload.received:
        raise ThriftyError(f"{upload} has {upload.received:,} bytes, and takes none at {offset:,}.")
    if len(data) > MAX_PIECE_BYTES or end > upload.size:
        raise TooLargeError(f"A piece may have {MAX_PIECE_BYTES >> 20} MB, within the stated size.")
    if len(data) < MIN_PIECE_BYTES and end < upload.size:
        raise BadDataError(f"Each piece but the last needs {MIN_PIECE_BYTES >> 20} MB or more.")
    try:
        file = default_storage.save(f"transfers/{upload.pk}-{offset}.piece", ContentFile(data))
    except OSError as error:
        raise ThriftyError(f"The server cannot store the upload: {error.strerror}.") from error
    with transaction.atomic():
        unchanged = Transfer.objects.filter(pk=upload.pk, received=offset)
        if not unchanged.update(
            received=end, files=[*upload.files, file], touched_at=timezone.now()
        ):
            delete_on_commit([file])
        elif end == upload.size:
            _queue(upload)


@transaction.atomic
def delete(transfer_id: int) -> None:
    """Delete a transfer and its files, and stop it if it is running. Imported episodes stay."""
    for transfer in Transfer.objects.filter(pk=transfer_id):
        lifecycle.delete_with_job(transfer)
        delete_on_commit(transfer.files)


def delete_expired() -> None:
    """Delete the transfers that ended, or whose upload stopped, more than `KEPT_FOR` ago."""
    cutoff = timezone.now() - KEPT_FOR
    expired = Q(job=None, touched_at__lt=cutoff) | Q(job__touched_at__lt=cutoff)
    for old in Transfer.objects.filter(expired).exclude(job__state__in=UNFINISHED):
        delete(old.pk)


def replace_files(transfer: Transfer, files: list[str]) -> None:
    """Delete the transfer's files once the open transaction commits, and keep these instead."""
    options = {name: value for name, value in transfer.options.items() if name != "arrays"}
    size = sum(map(default_storage.size, files)) or transfer.size
    Transfer.objects.filter(pk=transfer.pk).update(files=files, size=size, options=options)
    delete_on_commit(transfer.files)


def keep_upload(upload: Transfer, arrays: Sequence[Listed]) -> None:
    """Keep an import that has ended, so that its user can start it again. Their oldest may go."""
    found = [each._asdict() for each in arrays[:MAX_LISTED_ARRAYS]]
    imports = Transfer.objects.filter(user=upload.user, direction=Direction.IMPORT)
    imports.filter(pk=upload.pk).update(options=upload.options | {"arrays": found})
    for old in list(filter(is_kept, imports.order_by("-job__touched_at")))[MAX_KEPT_PER_USER:]:
        replace_files(old, [])


def scratch_root() -> Path:
    return Path(settings.THRIFTY_HOME, "scratch")
