from typing import Any, ClassVar, Self

from django.db import models
from django.db.models import Q
from django.utils import timezone

from thriftyweb.accounts.models import User
from thriftyweb.jobs.kinds import RULES, Kind, Rules


class Job(models.Model):
    """One piece of background work. Only `thriftyweb.jobs.lifecycle` changes its state."""

    class State(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        DONE = "done"
        FAILED = "failed"
        CANCELLED = "cancelled"

    kind = models.CharField(max_length=16, choices=Kind)
    task = models.CharField(max_length=100, blank=True)
    subject = models.BigIntegerField(default=0)  # The id of the row that it works on, if any.
    title = models.TextField(blank=True)  # Names that row for people.
    user = models.ForeignKey(User, null=True, on_delete=models.SET_NULL)
    priority = models.BigIntegerField(default=0)  # The lowest number in a queue goes first.
    state = models.CharField(max_length=16, choices=State, default=State.QUEUED, db_index=True)
    attempts = models.PositiveIntegerField(default=0)
    claim = models.UUIDField(null=True)  # The id of the Celery message that began this attempt.
    worker = models.CharField(max_length=300, blank=True)
    stage = models.CharField(max_length=100, blank=True)
    fraction = models.FloatField(default=0)  # The share of the stage that is done.
    report = models.TextField(blank=True)
    error = models.TextField(blank=True)
    created_at = models.DateTimeField(default=timezone.now)
    started_at = models.DateTimeField(null=True)
    # When its state last changed or, while it runs, its last heartbeat.
    touched_at = models.DateTimeField(default=timezone.now)

    class Meta:
        indexes = (models.Index(fields=("task", "kind", "id")),)
        constraints = (
            models.UniqueConstraint(
                fields=("kind", "task", "subject", "state"),
                condition=Q(state__in=("queued", "running")),
                name="one_job_queued_and_one_running",
            ),
        )

    def __str__(self) -> str:
        return f"Job {self.pk}"

    @property
    def rules(self) -> Rules:
        return RULES[self.kind]


UNFINISHED = (Job.State.QUEUED, Job.State.RUNNING)


class _WithJobManager(models.Manager[Any]):
    def get_queryset(self) -> models.QuerySet[Any]:
        return super().get_queryset().select_related("job")


class WithJob(models.Model):
    """A row that one job works on, such as an experiment. It shows that job's state as its own."""

    class State(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        DONE = "done"
        FAILED = "failed"

    job = models.OneToOneField(Job, null=True, editable=False, on_delete=models.PROTECT)
    created_at = models.DateTimeField(default=timezone.now)

    objects: ClassVar[models.Manager[Self]] = _WithJobManager()

    class Meta:
        abstract = True
        ordering = ("pk",)

    @property
    def state(self) -> str:
        """A cancelled job counts as failed here, since released programs know no other end."""
        state = self.job.state if self.job else Job.State.QUEUED
        return str(Job.State.FAILED if state == Job.State.CANCELLED else state)

    @property
    def stage(self) -> str:
        return self.job.stage if self.job else ""

    @property
    def fraction(self) -> float:
        return self.job.fraction if self.job else 0

    @property
    def error(self) -> str:
        return self.job.error if self.job and self.state == Job.State.FAILED else ""
