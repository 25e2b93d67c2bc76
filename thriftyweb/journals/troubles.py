"""Journals that are stuck or refused. Only rows and parts are deleted here, never a journal."""

from contextlib import suppress
from datetime import timedelta

from django.core.files.storage import default_storage
from django.db import transaction
from django.db.models import Q, QuerySet
from django.utils import timezone

from thrifty.errors import ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.fleet import changes
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.kinds import Kind
from thriftyweb.journals.models import HAS_ALL_PARTS, TROUBLED, UNSTORED, Journal

State = Journal.State

MAX_SHOWN_PER_ROBOT = 200
MAX_CAUSE_CHARACTERS = 500
SILENT_AFTER = timedelta(minutes=10)
RETRY_AFTER = timedelta(minutes=5)
PARTS_KEPT_FOR = timedelta(days=7)


def queue_joining(journals: QuerySet[Journal]) -> None:
    """Queue a job for each of these that has all its parts and no job. The smallest goes first."""
    has_job = lifecycle.unfinished().filter(kind=Kind.UPLOAD).values("subject")
    for each in journals.filter(UNSTORED, HAS_ALL_PARTS).exclude(pk__in=has_job):
        lifecycle.enqueue(Kind.UPLOAD, subject=each.pk, title=str(each), priority=each.size)


def record(journal: Journal, state: str, cause: str) -> None:
    """Show the journal to administrators, unless it is stored or the worker has all its parts."""
    cause = _shown(cause)
    own = Journal.objects.filter(robot=journal.robot)
    named = own.filter(name=journal.name)
    if named.filter(state=state, cause=cause).exists():
        return  # A robot that repeats itself takes no write lock.
    with transaction.atomic():
        own.get_or_create(robot=journal.robot, name=journal.name, defaults={"size": journal.size})
        waiting = named.filter(UNSTORED).exclude(HAS_ALL_PARTS)
        waiting.update(state=state, cause=cause, touched_at=timezone.now())
        _forget_oldest(journal)


@transaction.atomic
def send_again(user: User, journal: Journal) -> None:
    """The robot sees this within seconds, or when it next runs."""
    if not journal.is_named:
        raise ThriftyError(
            f"{journal.robot} runs an earlier release, which cannot be asked. "
            "Upgrade it, and it sends the journal again."
        )
    if Journal.objects.filter(TROUBLED, pk=journal.pk).update(
        state=State.SENDING, cause="", touched_at=timezone.now()
    ):
        changes.record(user, journal.robot, "journal", None, f"{journal.name} asked for again")
        queue_joining(Journal.objects.filter(pk=journal.pk))


def dismiss(user: User, journal: Journal) -> None:
    """Take it off the list. If the robot still has it, it comes back at the robot's next start."""
    if journal.state not in (State.STUCK, State.REFUSED):
        raise ThriftyError(f"{journal} is {journal.state}, so there is nothing to dismiss.")
    drop_parts(journal)
    with transaction.atomic():
        if Journal.objects.filter(TROUBLED, pk=journal.pk).delete()[0]:
            changes.record(user, journal.robot, "journal", None, f"{journal.name} dismissed")


def drop_parts(journal: Journal, state: str | None = None, cause: str = "") -> None:
    """Delete what has arrived, so that the robot starts from the beginning."""
    outcome = {"state": state, "cause": _shown(cause)} if state else {}
    with transaction.atomic():
        unstored = Journal.objects.filter(UNSTORED, pk=journal.pk)
        draft = unstored.values_list("draft", flat=True).first()
        unstored.update(received=0, parts=[], claim=None, draft="", **outcome)
        _forget_oldest(journal)
    if draft:
        default_storage.delete(draft)
    delete_part_files(journal)


def delete_part_files(journal: Journal) -> None:
    """Go by the folder and not the row, which lacks a part if the server died in between."""
    with suppress(FileNotFoundError):
        for name in default_storage.listdir(journal.folder)[1]:
            default_storage.delete(f"{journal.folder}/{name}")
        default_storage.delete(journal.folder)


def sweep() -> None:
    """Retry stuck uploads, show those that have stopped, and delete parts that are very old."""
    now = timezone.now()
    is_due = Q(state=State.STUCK, touched_at__lt=now - RETRY_AFTER)
    queue_joining(Journal.objects.filter(Q(state=State.SENDING) | is_due))
    silent = Journal.objects.filter(state=State.SENDING, touched_at__lt=now - SILENT_AFTER)
    if (silent := silent.exclude(HAS_ALL_PARTS)).exists():
        silent.update(state=State.STUCK, cause="The robot has stopped sending it. Is it running?")
    for old in Journal.objects.filter(
        TROUBLED, received__gt=0, touched_at__lt=now - PARTS_KEPT_FOR
    ):
        drop_parts(old)


def _shown(cause: str) -> str:
    """A cause may quote what a robot sent, and the database cannot hold every character."""
    return "".join(each if each.isprintable() else " " for each in cause[:MAX_CAUSE_CHARACTERS])


def _forget_oldest(journal: Journal) -> None:
    """Keep a robot from flooding the table. It reports the forgotten ones at its next start."""
    shown = Journal.objects.filter(UNSTORED, robot=journal.robot_id, received=0)
    oldest = shown.order_by("-touched_at").values_list("pk", flat=True)[MAX_SHOWN_PER_ROBOT:]
    shown.filter(pk__in=list(oldest)).delete()
