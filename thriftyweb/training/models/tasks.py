from django.db import models

from thriftyweb.fleet.models import Robot
from thriftyweb.training.models.deletions import Deletion


class TaskState(models.Model):
    """A task's description and settings. The row outlives the task, for `last_purged_version`."""

    task = models.CharField(max_length=100, primary_key=True)
    pinned_version = models.PositiveIntegerField(null=True)
    data_revision = models.PositiveIntegerField(default=0)  # Counts changes to stored episodes.
    description = models.JSONField(null=True)  # Unless it is built in.
    described_by = models.ForeignKey(Robot, null=True, on_delete=models.SET_NULL)
    is_trusted = models.BooleanField(default=False)  # A command on the server has named it.
    admitted = models.JSONField(default=list)  # The ids of the robots that joined it, in order.
    proposed_bounds = models.JSONField(null=True)  # A `bounds.Proposal`.
    # The data as it stood at the last roll-back: its revision, and the newest episode.
    rollback_revision = models.PositiveIntegerField(null=True)
    rollback_episode_id = models.BigIntegerField(default=0)
    # The names of the parts that the policy sees, and its cameras' encoder. Empty: the default.
    inputs = models.JSONField(default=list)
    encoder = models.CharField(max_length=32, blank=True)
    deletion = models.ForeignKey(Deletion, null=True, on_delete=models.PROTECT)
    last_purged_version = models.PositiveIntegerField(default=0)

    def __str__(self) -> str:
        return self.task

    @classmethod
    def of(cls, task: str) -> "TaskState":
        return cls.objects.filter(task=task).first() or cls(task=task)
