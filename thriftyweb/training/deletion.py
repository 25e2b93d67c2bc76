"""Deletes episodes, policy versions and tasks, restores them, and purges them when time is up.

Deleting only points rows at a `Deletion`, which hides them. Purging removes rows and files.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from django.core.files.storage import default_storage
from django.db import transaction
from django.db.models import F, Q, QuerySet
from django.db.models.functions import Greatest
from django.utils import timezone

from robots.datasets.naming import counted, some_of
from robots.tasks import TASKS
from thrifty.episode import Kind
from thrifty.errors import ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.dashboard.models import EpisodeBlock
from thriftyweb.fleet import changes
from thriftyweb.fleet.models import Robot
from thriftyweb.jobs import kinds, lifecycle
from thriftyweb.journals import quotas
from thriftyweb.journals.models import Journal, Quota
from thriftyweb.training import jobs, store
from thriftyweb.training.episodes import replay_frames
from thriftyweb.training.models import Episode, PolicyVersion, TaskState
from thriftyweb.training.models.deletions import Deletion, undo_period
from thriftyweb.training.models.episodes import Drawing, EpisodeEdit
from thriftyweb.training.policies import versions
from thriftyweb.training.tasks import catalog

PURGE_BATCH = 200  # Episodes in one transaction, so that robots' uploads never wait for long.


@transaction.atomic
def delete_episodes(user: User, episodes: QuerySet[Episode], retrain: bool = True) -> Deletion:
    """Delete the episodes. Raises `ThriftyError` if there are none.

    With `retrain`, a task that learnt from any of them trains again from random weights.
    """
    chosen = Episode.objects.filter(pk__in=episodes.values("pk"))
    if not (tasks := _tasks_of(chosen)):
        raise ThriftyError("There is no such episode, so nothing was deleted.")
    count = chosen.count()
    what = chosen.get() if count == 1 else counted(count, "episode")
    deletion = _begin(user, Deletion.Kind.EPISODES, f"{what} of {some_of(tasks)}", retrain)
    chosen.update(deletion=deletion)
    for task in _tasks_to_retrain(deletion):
        jobs.request_fresh_training(task)
    return deletion


@transaction.atomic
def delete_version(user: User, policy: PolicyVersion) -> Deletion:
    """Delete a policy version. Raises `ThriftyError` if robots or training still need it."""
    if cause := _need_for(policy := PolicyVersion.objects.get(pk=policy.pk)):
        raise ThriftyError(f"{policy} cannot be deleted. {cause}")
    deletion = _begin(user, Deletion.Kind.VERSION, f"Version {policy.version} of {policy.task}")
    PolicyVersion.objects.filter(pk=policy.pk).update(deletion=deletion)
    return deletion


@transaction.atomic
def delete_task(user: User, name: str) -> Deletion:
    """Delete a task with its episodes and versions. A built-in task is emptied, and stays.

    Raises `ThriftyError` while any robot is registered for it and not retired.
    """
    catalog.known_task(name)
    if robots := Robot.objects.filter(task=name, is_retired=False).values_list("name", flat=True):
        raise ThriftyError(f"{name} is in use by {some_of(robots)}. Retire its robots first.")
    lifecycle.cancel_task(name)
    episodes, policies = Episode.objects.filter(task=name), PolicyVersion.objects.filter(task=name)
    held = f"{counted(episodes.count(), 'episode')} and {counted(policies.count(), 'version')}"
    deletion = _begin(user, Deletion.Kind.TASK, f"The task {name}, with {held}", retrain=False)
    episodes.update(deletion=deletion)
    policies.update(deletion=deletion)
    EpisodeBlock.objects.filter(task=name, number=None, deletion=None).update(deletion=deletion)
    fields = {"pinned_version": None} if name in TASKS else {"deletion": deletion}
    TaskState.objects.update_or_create(task=name, defaults=fields)
    return deletion


@transaction.atomic
def restore(user: User, deletion: Deletion) -> None:
    """Bring back what was deleted. Raises `ThriftyError` if it is too late, or its task is gone."""
    if not Deletion.objects.filter(pk=deletion.pk, is_purging=False).exists():
        raise ThriftyError(f"{deletion}: it has been purged, and cannot be restored.")
    TaskState.objects.filter(deletion=deletion).update(deletion=None)
    episodes, policies = _held_by(deletion)
    tasks, to_retrain = _tasks_of(episodes), _tasks_to_retrain(deletion)
    for task in {*tasks, *_tasks_of(policies)}:
        catalog.check_not_deleted(task)
    if deletion.kind == Deletion.Kind.TASK:  # A built-in task may have begun again meanwhile.
        to_retrain = [task for task in tasks if PolicyVersion.newest(task)]
    episodes.update(deletion=None)
    policies.update(deletion=None)
    EpisodeBlock.objects.filter(deletion=deletion).update(deletion=None)
    changes.record(user, deletion, "state", "deleted", "restored")
    deletion.delete()
    for task in to_retrain:
        jobs.request_fresh_training(task)
    for task in tasks if deletion.kind == Deletion.Kind.TASK else ():
        if not jobs.is_up_to_date(task):  # Deleting it cancelled its training.
            jobs.request_training(task)


@transaction.atomic
def purge_soon(user: User, deletion: Deletion) -> None:
    """End the time to undo a deletion, and have the worker purge it."""
    if Deletion.objects.filter(pk=deletion.pk, is_purging=False).update(is_purging=True):
        changes.record(user, deletion, "state", "deleted", "purged")
    lifecycle.enqueue(kinds.Kind.UPKEEP)


def purge_due() -> int:
    """Purge the deletions whose time is up or that were asked to go, and return how many."""
    cutoff = timezone.now() - undo_period()
    EpisodeEdit.objects.filter(created_at__lt=cutoff).delete()
    due = list(Deletion.objects.filter(Q(created_at__lt=cutoff) | Q(is_purging=True)))
    for deletion in reversed(due):
        purge(deletion)
    return len(due)


def purge(deletion: Deletion) -> None:
    """Remove the rows and files for good. If this is cut short, `purge_due` finishes it."""
    if not Deletion.objects.filter(pk=deletion.pk).update(is_purging=True):
        return
    task = TaskState.objects.filter(deletion=deletion).first()
    if task:  # What was deleted from it earlier would have no task to return to.
        for model in (Episode, PolicyVersion):
            model.with_deleted.filter(task=task.task).update(deletion=deletion)
        Deletion.objects.filter(episode=None, policyversion=None, taskstate=None).delete()
    episodes, policies = _held_by(deletion)
    while batch := list(episodes.order_by().only("task", "digest", "file")[:PURGE_BATCH]):
        for drawing in Drawing.objects.filter(episode__in=batch):
            replay_frames.delete(drawing)
        _delete_files([*_embeddings_of(batch), *(row.file.name for row in batch)])
        _purge_episode_rows([row.pk for row in batch])
    for policy in policies:
        _delete_files([policy.file.name, policy.plain_file.name])
        with transaction.atomic():
            state, _ = TaskState.objects.get_or_create(task=policy.task)
            state.last_purged_version = max(state.last_purged_version, policy.version)
            state.save()
            policy.delete()
    with transaction.atomic():
        if task and (state := TaskState.of(task.task)).deletion_id == deletion.pk:
            TaskState(task=task.task, last_purged_version=state.last_purged_version).save()
        Deletion.objects.filter(pk=deletion.pk).delete()


def _begin(user: User, kind: Deletion.Kind, description: str, retrain: bool = True) -> Deletion:
    deletion = Deletion.objects.create(
        kind=kind, description=description[:200], username=user.username, needs_retraining=retrain
    )
    changes.record(user, deletion, "state", "stored", "deleted")
    return deletion


def _held_by(deletion: Deletion) -> tuple[QuerySet[Episode], QuerySet[PolicyVersion]]:
    own = Q(deletion=deletion)
    return Episode.with_deleted.filter(own), PolicyVersion.with_deleted.filter(own)


def _tasks_of(rows: QuerySet[Episode] | QuerySet[PolicyVersion]) -> list[str]:
    return list(rows.order_by("task").values_list("task", flat=True).distinct())


def _tasks_to_retrain(deletion: Deletion) -> list[str]:
    learnt = _held_by(deletion)[0].filter(is_excluded=False).exclude(kind=Kind.DEPLOYED)
    return _tasks_of(learnt) if deletion.needs_retraining else []


def _need_for(policy: PolicyVersion) -> str:
    """Return why the version is needed and what to do about it, or nothing if it is not."""
    robots = Robot.objects.filter(task=policy.task, is_retired=False)
    if policy.version == TaskState.of(policy.task).pinned_version:
        return "It is pinned. Unpin it first."
    if names := robots.filter(pinned_version=policy.version).values_list("name", flat=True):
        return f"It is pinned by {some_of(names)}. Choose another version there first."
    if policy == versions.newest_accepted(policy.task):
        return "Robots and training go on from it. Roll back to another version first."
    if policy.status == PolicyVersion.Status.EVALUATING:
        return "It is being evaluated. Try again once that has ended."
    return ""


def _embeddings_of(rows: list[Episode]) -> Iterator[str]:
    """Yield the files in which training has cached the embeddings of these episodes' pictures."""
    for task in {row.task for row in rows}:
        root = f"{store.folder_of(task)}/embeddings"
        for encoder in _listed(root)[0]:
            for row in rows:
                folder = f"{root}/{encoder}/{row.pk}-{row.digest[:16]}"
                yield from (f"{folder}/{name}" for name in _listed(folder)[1])


def _listed(folder: str) -> tuple[list[str], list[str]]:
    with suppress(FileNotFoundError):
        return default_storage.listdir(folder)
    return [], []


def _delete_files(names: Iterable[str | None]) -> None:
    """Call this before deleting their rows, so that a purge that is cut short forgets none."""
    for name in filter(None, names):
        default_storage.delete(name)


@transaction.atomic
def _purge_episode_rows(ids: list[int]) -> None:
    """Delete the rows. Their journals stay, so a robot's repeated upload brings nothing back."""
    for robot, size in Journal.objects.filter(episode__in=ids).values_list("robot", "size"):
        left = F("stored_bytes") - max(size, quotas.MIN_CHARGE_BYTES)
        Quota.objects.filter(robot=robot).update(stored_bytes=Greatest(left, 0))
    Episode.with_deleted.filter(pk__in=ids).delete()
