"""Joins the parts of an upload and stores its episode. The worker runs this, as it takes long."""

import hashlib
from mmap import mmap
from pathlib import PurePosixPath
from tempfile import TemporaryFile
from uuid import uuid4

from django.conf import settings
from django.core.files.storage import default_storage
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from thrifty import mapped
from thrifty.episode_file import stream_episode
from thrifty.errors import BadDataError, ThriftyError
from thriftyweb.jobs.models import Job
from thriftyweb.journals import intake, troubles
from thriftyweb.journals.models import HAS_ALL_PARTS, UNSTORED, Journal
from thriftyweb.storage import as_file, check_room
from thriftyweb.training import store

State = Journal.State


class _LostPartsError(Exception):
    """The parts in storage are not those that the robot sent, as after a restore from a backup."""


def join(job: Job) -> str:
    """Store the episode of the job's journal, or record why that cannot be done and raise."""
    waiting = Journal.objects.filter(UNSTORED, HAS_ALL_PARTS, pk=job.subject)
    waiting.update(claim=job.claim, touched_at=timezone.now())
    if not (journal := waiting.select_related("robot").filter(claim=job.claim).first()):
        return "Its parts had been stored or dropped already."
    try:
        _store(journal)
    except _LostPartsError:
        cause = "Its parts were lost or damaged, so the robot sends it from the start."
        if _attempt(journal).exists():
            troubles.drop_parts(journal, State.STUCK, cause)
        raise ThriftyError(cause) from None
    except BadDataError as error:
        if _attempt(journal).exists():
            troubles.drop_parts(journal, State.REFUSED, str(error))
        raise
    return ""


def give_up(job: Job) -> None:
    """Show the journal as stuck. Its parts stay, and `troubles.sweep` queues it again later."""
    cause = f"The server failed to store it: {job.error:.400}"
    Journal.objects.filter(UNSTORED, HAS_ALL_PARTS, pk=job.subject).update(
        state=State.STUCK, cause=cause, claim=None, touched_at=timezone.now()
    )


def _store(journal: Journal) -> None:
    if journal.draft:  # An attempt that died was writing this, and can no longer commit it.
        default_storage.delete(journal.draft)
    check_room(stored_bytes=journal.size, scratch_bytes=journal.size)
    checked = intake.check(journal, _joined(journal))
    name = PurePosixPath(store.file_name(checked.row.task, checked.row.digest))
    draft = str(name.with_stem(f"{name.stem}_{uuid4().hex[:8]}"))
    if not _attempt(journal).update(draft=draft):
        return
    default_storage.put(draft, as_file(stream_episode(checked.episode)))  # type: ignore[attr-defined]
    if _attempt(journal).exists():
        # Before the commit, so that a crash cannot leave them behind. The robot still has it all.
        troubles.delete_part_files(journal)
    with transaction.atomic():
        if is_ours := _attempt(journal).update(parts=[]):
            intake.commit(journal, checked, draft)
    if not is_ours:
        default_storage.delete(draft)


def _joined(journal: Journal) -> bytes | mmap:
    digest = hashlib.sha256()
    with TemporaryFile(dir=settings.THRIFTY_HOME) as whole:  # /tmp is often small.
        for name in journal.parts:
            if not default_storage.exists(name):
                raise _LostPartsError
            with default_storage.open(name) as part:
                while block := part.read(mapped.BLOCK_BYTES):
                    digest.update(block)
                    whole.write(block)
        if digest.hexdigest() != journal.sha256:
            raise _LostPartsError
        return mapped.contents(whole)


def _attempt(journal: Journal) -> QuerySet[Journal]:
    return Journal.objects.filter(pk=journal.pk, claim=journal.claim)
