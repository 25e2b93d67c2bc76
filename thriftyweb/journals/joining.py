"""Joins the parts of an upload and stores its episode. The worker runs this, as it takes long."""

import hashlib
import logging
from datetime import timedelta
from mmap import mmap
from pathlib import PurePosixPath
from tempfile import TemporaryFile
from uuid import uuid4

from django.conf import settings
from django.core.files.storage import default_storage
from django.db import transaction
from django.db.models import F, Q, QuerySet
from django.utils import timezone

from thrifty import mapped
from thrifty.episode_file import stream_episode
from thrifty.errors import BadDataError
from thriftyweb.journals import intake, troubles
from thriftyweb.journals.models import HAS_ALL_PARTS, Journal
from thriftyweb.storage import as_file, check_room
from thriftyweb.training import store

logger = logging.getLogger(__name__)

State = Journal.State

MAX_ATTEMPTS = 3  # In a row, that each ended with the worker's death.
LOST_AFTER = timedelta(seconds=20)  # With no heartbeat.
RETRY_AFTER = timedelta(minutes=5)


class _LostPartsError(Exception):
    """The parts in storage are not those that the robot sent, as after a restore from a backup."""


def claim_next() -> Journal | None:
    """Take the smallest upload that has all its parts, so that it waits for no long one."""
    now = timezone.now()
    is_free = Q(claim=None) | Q(touched_at__lt=now - LOST_AFTER)
    is_due = Q(state=State.STUCK, touched_at__lt=now - RETRY_AFTER)
    ready = Journal.objects.filter(HAS_ALL_PARTS, Q(is_free, state=State.SENDING) | is_due)
    for pk in ready.order_by("attempts", "size").values_list("pk", flat=True):
        claim = uuid4()
        if ready.filter(pk=pk).update(claim=claim, attempts=F("attempts") + 1, touched_at=now):
            return Journal.objects.select_related("robot").filter(pk=pk, claim=claim).first()
    return None


def beat(journal: Journal) -> bool:
    """Show that the worker is alive, and return whether this attempt still owns the journal."""
    return bool(_attempt(journal).update(touched_at=timezone.now()))


def join(journal: Journal) -> None:
    """Store the episode of a claimed journal, or record why that cannot be done."""
    if journal.attempts > MAX_ATTEMPTS:
        _give_up(journal, "The worker stopped in the middle of storing it, each time.")
        return
    try:
        _store(journal)
    except _LostPartsError:
        if beat(journal):
            cause = "Its parts were lost or damaged, so the robot sends it from the start."
            troubles.drop_parts(journal, State.STUCK, cause)
    except BadDataError as error:
        if beat(journal):
            troubles.drop_parts(journal, State.REFUSED, str(error))
    except Exception as error:
        logger.exception("Cannot store %s.", journal)
        _give_up(journal, f"The server failed to store it: {error!s:.400}")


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
    if beat(journal):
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


def _give_up(journal: Journal, cause: str) -> None:
    _attempt(journal).update(
        state=State.STUCK, cause=cause, claim=None, attempts=0, touched_at=timezone.now()
    )


def _attempt(journal: Journal) -> QuerySet[Journal]:
    return Journal.objects.filter(pk=journal.pk, claim=journal.claim)
