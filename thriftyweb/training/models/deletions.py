from datetime import datetime, timedelta
from typing import ClassVar, Self, TypeVar

from django.conf import settings
from django.db import models
from django.db.models import Q
from django.utils import timezone

PRESENT = Q(deletion=None)
DELETED = Q(deletion__isnull=False)

_Row = TypeVar("_Row", bound=models.Model)


def undo_period() -> timedelta:
    return timedelta(days=settings.THRIFTY_UNDO_DAYS or 0)


class Deletion(models.Model):
    """Things that were deleted together. They can be restored until they are purged."""

    class Kind(models.TextChoices):
        EPISODES = "episodes"
        VERSION = "version"
        TASK = "task"

    kind = models.CharField(max_length=16, choices=Kind)
    description = models.CharField(max_length=200)
    username = models.CharField(max_length=150)
    needs_retraining = models.BooleanField(default=True)  # On deleting, and on restoring.
    is_purging = models.BooleanField(default=False)  # It can no longer be restored.
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ("-pk",)

    def __str__(self) -> str:
        return self.description

    @property
    def purged_at(self) -> datetime:
        return self.created_at + undo_period()


class PresentManager(models.Manager[_Row]):
    def get_queryset(self) -> models.QuerySet[_Row]:
        return super().get_queryset().filter(PRESENT)


class Deletable(models.Model):
    """A row that `objects` hides once it is deleted. `with_deleted` finds it until it is purged."""

    # With a full index, SQLite would use that for `deletion IS NULL`, which nearly all rows match.
    deletion = models.ForeignKey(Deletion, null=True, on_delete=models.PROTECT, db_index=False)

    objects: ClassVar[models.Manager[Self]] = PresentManager()
    with_deleted: ClassVar[models.Manager[Self]] = models.Manager()

    class Meta:
        abstract = True
