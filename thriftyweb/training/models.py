from django.db import models
from django.db.models import Q
from django.utils import timezone

from thrifty.episode import Kind, Outcome
from thriftyweb.accounts.models import User
from thriftyweb.fleet.models import Robot


class Episode(models.Model):
    """An index of one episode; its steps are in `file`."""

    class Source(models.TextChoices):
        ROBOT = "robot"
        IMPORT = "import"
        WORKER = "worker"

    task = models.CharField(max_length=100)
    digest = models.CharField(max_length=64)  # Of its steps, so that a repeat adds nothing.
    file = models.FileField(max_length=255)
    kind = models.CharField(max_length=16, choices=[(kind.value, kind.value) for kind in Kind])
    source = models.CharField(max_length=16, choices=Source)
    robot = models.ForeignKey(Robot, null=True, on_delete=models.PROTECT)
    supervisors = models.ManyToManyField(User)
    policy_version = models.PositiveIntegerField(null=True)
    outcome = models.CharField(max_length=16)
    steps = models.PositiveIntegerField()
    supervisor_steps = models.PositiveIntegerField()  # By a person or a script.
    scripted_steps = models.PositiveIntegerField()
    interventions = models.PositiveIntegerField()
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ("pk",)
        constraints = (models.UniqueConstraint(fields=("task", "digest"), name="episode_once"),)
        indexes = (models.Index(fields=("task", "kind", "scripted_steps")),)

    def __str__(self) -> str:
        return f"Episode {self.pk}"

    @property
    def success(self) -> bool:
        return self.outcome == Outcome.SUCCESS


class PolicyVersion(models.Model):
    """Never changed once written."""

    task = models.CharField(max_length=100)
    version = models.PositiveIntegerField()
    file = models.FileField(max_length=255)
    last_episode_id = models.BigIntegerField()  # The newest episode when its job began.
    supervisor_steps = models.PositiveIntegerField()
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ("task", "version")
        constraints = (models.UniqueConstraint(fields=("task", "version"), name="version_once"),)

    def __str__(self) -> str:
        return f"{self.task} version {self.version}"

    @classmethod
    def newest(cls, task: str) -> "PolicyVersion | None":
        return cls.objects.filter(task=task).last()


class Job(models.Model):
    """One round of training for a task."""

    class State(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        DONE = "done"
        MERGED = "merged"  # Cut short, and left to the job that was queued behind it.
        FAILED = "failed"

    task = models.CharField(max_length=100, db_index=True)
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
                fields=("task", "state"),
                condition=Q(state__in=("queued", "running")),
                name="one_queued_and_one_running_job",
            ),
        )

    def __str__(self) -> str:
        return f"Job {self.pk}"
