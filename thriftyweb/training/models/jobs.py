from django.db import models
from django.db.models import Q
from django.utils import timezone

from thriftyweb.accounts.models import User


class Job(models.Model):
    """One round of training for a task, or the evaluation of its new versions."""

    class Queue(models.TextChoices):
        TRAINING = "training"
        EVALUATION = "evaluation"

    class State(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        DONE = "done"
        MERGED = "merged"  # Cut short, and left to the job that was queued behind it.
        FAILED = "failed"

    task = models.CharField(max_length=100, db_index=True)
    queue = models.CharField(max_length=16, choices=Queue, default=Queue.TRAINING)
    state = models.CharField(max_length=16, choices=State, default=State.QUEUED, db_index=True)
    attempts = models.PositiveIntegerField(default=0)
    stage = models.CharField(max_length=100, blank=True)
    fraction = models.FloatField(default=0)
    error = models.TextField(blank=True)
    created_at = models.DateTimeField(default=timezone.now)
    # While queued, when its message was last sent; while running, its worker's last heartbeat.
    touched_at = models.DateTimeField(default=timezone.now)

    class Meta:
        constraints = (
            models.UniqueConstraint(
                fields=("task", "queue"), condition=Q(state="queued"), name="one_queued_job"
            ),
            models.UniqueConstraint(
                fields=("task",), condition=Q(state="running"), name="one_running_job"
            ),
        )

    def __str__(self) -> str:
        return f"Job {self.pk}"


class Transfer(models.Model):
    """An upload to import, or an export to download."""

    class Direction(models.TextChoices):
        IMPORT = "import"
        EXPORT = "export"

    class State(models.TextChoices):
        UPLOADING = "uploading"
        QUEUED = "queued"
        RUNNING = "running"
        DONE = "done"
        FAILED = "failed"

    direction = models.CharField(max_length=16, choices=Direction)
    state = models.CharField(max_length=16, choices=State, db_index=True)
    user = models.ForeignKey(User, null=True, on_delete=models.SET_NULL)
    name = models.CharField(max_length=255)  # Of the file on the user's machine; never a path here.
    options = models.JSONField()
    size = models.PositiveBigIntegerField(default=0)  # [bytes]
    received = models.PositiveBigIntegerField(default=0)
    files = models.JSONField(default=list)  # In storage: an upload's pieces, or the export.
    attempts = models.PositiveIntegerField(default=0)
    stage = models.CharField(max_length=100, blank=True)
    fraction = models.FloatField(default=0)
    report = models.TextField(blank=True)  # What was done, or why nothing was.
    created_at = models.DateTimeField(default=timezone.now)
    touched_at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ("pk",)

    def __str__(self) -> str:
        return f"Transfer {self.pk}"
