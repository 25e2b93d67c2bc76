"""Turns a whole uploaded file into a stored episode. Every way of uploading ends here."""

import hashlib
from dataclasses import dataclass
from mmap import mmap

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

import thrifty.episode
from thrifty.episode import Kind
from thrifty.episode_file import view_episode
from thriftyweb import prepared
from thriftyweb.journals import quotas, vetting
from thriftyweb.journals.models import UNNAMED_PREFIX, UNSTORED, Journal
from thriftyweb.storage import delete_on_commit
from thriftyweb.training import jobs, store
from thriftyweb.training.models import Episode
from thriftyweb.training.tasks import catalog


@dataclass(frozen=True, kw_only=True)
class Checked:
    """An episode that may be stored, and its row, which has no file and is not saved yet."""

    episode: thrifty.episode.Episode
    row: Episode
    drivers: list[int]
    remarks: list[str]


def unnamed(sha256: str) -> str:
    """Return the name of the journal that a robot sent with no name."""
    return UNNAMED_PREFIX + sha256[:32]


@prepared.Select
def journal_named(robot_id: int, name: str) -> QuerySet[Journal]:
    return Journal.objects.filter(robot=robot_id, name=name)


@prepared.Select
def _with_digest(task: str, digest: str) -> QuerySet[Episode, tuple[int]]:
    return Episode.with_deleted.filter(task=task, digest=digest).values_list("pk")


def check(journal: Journal, data: bytes | mmap) -> Checked:
    """Raises `BadDataError` with the cause."""
    robot, task = journal.robot, catalog.known_task(journal.robot.task)
    uploaded = view_episode(data, is_upload=True)
    episode, remarks = vetting.vet(robot, task, uploaded, journal.began_at)
    row = Episode(
        **store.index_columns(episode),
        task=task.name,
        digest=store.digest_of(episode),
        source=Episode.Source.ROBOT,
        robot=robot,
    )
    return Checked(episode=episode, row=row, drivers=store.drivers_of(episode), remarks=remarks)


def store_whole(journal: Journal, data: bytes) -> tuple[Journal, bool]:
    """Store a file that came in one request. Returns its journal, and whether it is new."""
    checked = check(journal, data)
    if earlier := _sent_with_no_name(journal, checked.row):
        return _settle(journal, earlier, []), False
    file = store.save_steps(checked.row.task, checked.row.digest, checked.episode)
    with transaction.atomic():
        quicker = journal_named.first(journal.robot_id, journal.name)
        if quicker and quicker.state == Journal.State.STORED:
            delete_on_commit([file])
            return quicker, False
        return commit(journal, checked, file), True


def commit(journal: Journal, checked: Checked, file: str) -> Journal:
    """Add the rows. Call this in a transaction, once the file is in storage."""
    row = checked.row
    row.file = file
    if _with_digest.first(row.task, row.digest):
        # Equal steps are no repeat. The first episode keeps the plain digest, which imports seek.
        own = f"{row.digest} {journal.robot.uid} {journal.name}"
        row.digest = hashlib.sha256(own.encode()).hexdigest()
    row.save()
    row.supervisors.add(*checked.drivers)
    quotas.charge(journal)
    if row.kind != Kind.DEPLOYED:
        jobs.request_training(row.task)
    return _settle(journal, row, checked.remarks)


@transaction.atomic(savepoint=False)
def _settle(journal: Journal, row: Episode, remarks: list[str]) -> Journal:
    own = Journal.objects.filter(robot=journal.robot)
    if journal.is_named:  # The same file may have been refused before its robot was upgraded.
        own.filter(UNSTORED, name=unnamed(journal.sha256)).delete()
    outcome = {
        "state": Journal.State.STORED,
        "episode": row,
        "cause": "",
        "remark": " ".join([journal.remark, *remarks]).strip(),
        "size": journal.size,
        "received": journal.size,
        "sha256": journal.sha256,
        "draft": "",
        "claim": None,
        "touched_at": timezone.now(),
    }
    if known := journal_named.first(journal.robot_id, journal.name):
        own.filter(pk=known.pk).update(**outcome)
        return own.get(pk=known.pk)
    return Journal.objects.create(robot=journal.robot, name=journal.name, **outcome)


def _sent_with_no_name(journal: Journal, row: Episode) -> Episode | None:
    """Find the episode of a retry whose first try came before an upgrade, on either side."""
    if not _with_digest.first(row.task, row.digest):  # As for nearly every upload.
        return None
    same_steps = Episode.with_deleted.filter(task=row.task, digest=row.digest)
    own = Journal.objects.filter(robot=journal.robot, state=Journal.State.STORED)
    if earlier := own.filter(name=unnamed(journal.sha256)).first():
        return earlier.episode
    if twin := same_steps.filter(robot=journal.robot, journal__isnull=True).first():
        with twin.file.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() == journal.sha256:
                return twin
    return None
