"""Deletes robots' old episodes, if an administrator has asked for that."""

from datetime import timedelta

from django.db import transaction
from django.db.models import Q, QuerySet
from django.utils import timezone

from thrifty.episode import Kind, Outcome
from thriftyweb.accounts.models import User
from thriftyweb.dashboard.blocks import keep_figures
from thriftyweb.training import deletion
from thriftyweb.training.models import Episode
from thriftyweb.upkeep.models import Retention

NEWEST_KEPT = 1000  # Of each task, so that a task that rests still has its data for training.
BATCH = 5000  # Episodes in one deletion, which is one transaction.
RETENTION = User(username="(retention)")  # Stands in the change log. No account has this name.


def due_episodes(retention: Retention) -> QuerySet[Episode]:
    """Return the episodes that these settings would delete now.

    Imports and the worker's own episodes are never among them, nor is any that a person has
    reviewed or that still waits for a verdict.
    """
    if not retention.episode_days:
        return Episode.objects.none()
    # Counted from midnight, so that a day's episodes make one deletion and not 24.
    midnight = timezone.now().replace(hour=0, minute=0, second=0, microsecond=0)
    uploaded = Episode.objects.filter(source=Episode.Source.ROBOT)
    beyond_newest = Q(pk__in=[])
    for task in Episode.objects.order_by().values_list("task", flat=True).distinct():
        newest = uploaded.filter(task=task).order_by("-pk").values_list("pk", flat=True)
        for last_id in newest[NEWEST_KEPT : NEWEST_KEPT + 1]:
            beyond_newest |= Q(task=task, pk__lte=last_id)
    due = uploaded.filter(
        beyond_newest,
        created_at__lt=midnight - timedelta(days=retention.episode_days),
        is_reviewed=False,
        is_marked=False,
    )
    # A real task's first rollouts would be asked of its people again.
    due = due.exclude(kind=Kind.ROLLOUT).exclude(outcome=Outcome.UNMARKED)
    return due if retention.takes_driven_episodes else due.filter(supervisor_steps=0)


def delete_due_episodes() -> int:
    """Delete what is due, with the usual time to undo it, and return the number of episodes."""
    count = 0
    while taken := _delete_batch():
        count += taken
    return count


def _delete_batch() -> int:
    retention = Retention.load()
    due = due_episodes(retention)
    if not (ids := list(due.values_list("pk", flat=True)[:BATCH])):
        return 0
    with transaction.atomic():
        # An administrator who has just changed their mind must not lose this batch.
        if not Retention.objects.filter(
            episode_days=retention.episode_days,
            takes_driven_episodes=retention.takes_driven_episodes,
        ).exists():
            return 0
        batch = due.filter(pk__range=(ids[0], ids[-1]))
        keep_figures(batch)
        deletion.delete_episodes(RETENTION, batch, retrain=False)
    return len(ids)
