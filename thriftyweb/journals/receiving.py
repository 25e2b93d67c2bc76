"""Takes a robot's file in one request, or in parts that a later request can go on from."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager

from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import transaction
from django.utils import timezone

from robots.agent.uploader import PART_BYTES
from thrifty.episode_file import MAX_FILE_BYTES
from thrifty.errors import BadDataError, ThriftyError
from thriftyweb.fleet.models import Robot
from thriftyweb.journals import intake, quotas, troubles
from thriftyweb.journals.models import UNSTORED, Journal
from thriftyweb.storage import NoRoomError, check_room
from thriftyweb.training.datasets.transfers import TooLargeError

State = Journal.State


def receive_unnamed(robot: Robot, data: bytes) -> tuple[Journal, bool]:
    """Store a whole file whose journal has no name. Returns that, and whether it is new."""
    sha256 = hashlib.sha256(data).hexdigest()
    offered = Journal(robot=robot, name=intake.unnamed(sha256), size=len(data), sha256=sha256)
    if (known := _known(offered)) and known.state == State.STORED:
        return known, False
    with _showing_trouble(offered):
        return _store_whole(offered, data)


def receive(offered: Journal, offset: int, part: bytes) -> Journal:
    """Take a part if it is the next one, and return how the journal stands in any case."""
    known = _known(offered)
    if known and known.state == State.STORED and known.sha256 != offered.sha256:
        # This is no retry. The robot has used a name twice, as it may after its clock is set back.
        offered.name = f"{offered.name[:40]}.{offered.sha256[:23]}"
        known = _known(offered)
    if known and known.state == State.STORED:
        return known
    with _showing_trouble(offered):
        if offered.size > MAX_FILE_BYTES:
            raise TooLargeError(f"The episode is over the limit of {MAX_FILE_BYTES >> 30} GB.")
        if offered.size > PART_BYTES:
            return _add_part(offered, known, offset, part)
        if not part:
            return offered
        if len(part) != offered.size or hashlib.sha256(part).hexdigest() != offered.sha256:
            raise ThriftyError("What arrived does not have the stated size and SHA-256.")
        if known and known.received:
            troubles.drop_parts(known)
        return _store_whole(offered, part)[0]


def _known(offered: Journal) -> Journal | None:
    return intake.journal_named.first(offered.robot_id, offered.name)


def _store_whole(offered: Journal, data: bytes) -> tuple[Journal, bool]:
    quotas.check(offered)
    check_room(stored_bytes=offered.size)
    return intake.store_whole(offered, data)


def _add_part(offered: Journal, known: Journal | None, offset: int, part: bytes) -> Journal:
    is_same_file = known and (known.size, known.sha256) == (offered.size, offered.sha256)
    journal = known if known and is_same_file else offered
    if journal.state == State.REFUSED:
        raise BadDataError(journal.cause)
    if journal.received == journal.size:
        return journal  # The worker joins the parts.
    if not journal.received:
        quotas.check(journal)
    # The parts, the file that is joined from them and the stored episode all exist for a moment.
    check_room(stored_bytes=2 * journal.size - journal.received, scratch_bytes=journal.size)
    if not part or offset != journal.received:
        return journal
    if len(part) != min(PART_BYTES, journal.size - offset):
        raise ThriftyError(f"Each part but the last must have {PART_BYTES:,} bytes.")
    if not offset:
        journal = _begin(offered)
    file = default_storage.save(f"{journal.folder}/{offset}.part", ContentFile(part))
    unchanged = Journal.objects.filter(UNSTORED, pk=journal.pk, sha256=offered.sha256)
    if not unchanged.filter(size=offered.size, received=offset).update(
        state=State.SENDING,
        cause="",
        received=offset + len(part),
        parts=[*journal.parts, file],
        touched_at=timezone.now(),
    ):
        default_storage.delete(file)  # Another request was quicker.
    elif offset + len(part) == journal.size:
        troubles.queue_joining(unchanged)
    return _known(offered) or offered


def _begin(offered: Journal) -> Journal:
    """Give the journal a row with no parts, in place of any other file that had its name."""
    if earlier := _known(offered):
        troubles.drop_parts(earlier)
    fields = {name: getattr(offered, name) for name in ("size", "sha256", "began_at", "remark")}
    with transaction.atomic():
        journal, _ = Journal.objects.get_or_create(robot=offered.robot, name=offered.name)
        Journal.objects.filter(UNSTORED, pk=journal.pk, received=0).update(**fields)
    return journal


@contextmanager
def _showing_trouble(offered: Journal) -> Iterator[None]:
    """Record a refusal for administrators to see, as well as answering the robot with it."""
    try:
        yield
    except (BadDataError, TooLargeError) as error:
        troubles.record(offered, State.REFUSED, str(error))
        raise
    except (quotas.OverQuotaError, NoRoomError) as error:
        troubles.record(offered, State.STUCK, str(error))
        raise
