from django.db import models
from django.utils import timezone

from thrifty.acting import MAX_CHECKPOINT_CHARACTERS
from thrifty.errors import ThriftyError
from thriftyweb.training.models.deletions import Deletable
from thriftyweb.training.models.tasks import TaskState


class PolicyVersion(Deletable):
    """One trained policy of a task. Its weights never change, and its number is never reused."""

    class Status(models.TextChoices):
        EVALUATING = "evaluating"
        ACCEPTED = "accepted"
        HELD_BACK = "held_back"
        ROLLED_BACK = "rolled_back"

    task = models.CharField(max_length=100)
    version = models.PositiveIntegerField()
    file = models.FileField(max_length=255, blank=True)  # Blank once it is too old to be kept.
    view = models.JSONField(null=True)  # What it sees. Null is the task's plain observation.
    # With a view: a second policy for robots of release 0.1.0, if there were any, and the weights
    # of its pretrained encoder, which versions share.
    plain_file = models.FileField(max_length=255, blank=True)
    encoder_file = models.FileField(max_length=255, blank=True)
    remark = models.TextField(blank=True)  # Why it sees less than the task's settings ask for.
    # The lab's own policy that it is calibrated for, and whether it corrects that policy.
    checkpoint = models.CharField(max_length=MAX_CHECKPOINT_CHARACTERS, blank=True, default="")
    has_correction = models.BooleanField(default=False)
    last_episode_id = models.BigIntegerField()  # The newest episode when its job began.
    supervisor_steps = models.PositiveIntegerField()
    data_revision = models.PositiveIntegerField(default=0)
    based_on = models.PositiveIntegerField(null=True)  # Null if it began from random weights.
    data = models.JSONField(default=dict)
    settings = models.JSONField(default=dict)
    losses = models.JSONField(default=dict)
    status = models.CharField(max_length=16, choices=Status)
    verdict = models.TextField(blank=True)  # Why it was held or rolled back.
    # With no help. Null until the worker has run them.
    evaluation_successes = models.PositiveIntegerField(null=True)
    evaluation_episodes = models.PositiveIntegerField(null=True)
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ("task", "version")
        constraints = (models.UniqueConstraint(fields=("task", "version"), name="version_once"),)
        indexes = (
            models.Index(fields=("task", "status", "version")),
            models.Index(fields=("task", "version", "evaluation_episodes", "evaluation_successes")),
        )

    def __str__(self) -> str:
        return f"{self.task} version {self.version}"

    @classmethod
    def newest(cls, task: str) -> "PolicyVersion | None":
        return cls.objects.filter(task=task).last()

    @classmethod
    def next_number(cls, task: str) -> int:
        last = cls.with_deleted.filter(task=task).values_list("version", flat=True).last()
        return max(last or 0, TaskState.of(task).last_purged_version) + 1

    def check_weights(self) -> None:
        """Raise `ThriftyError` if the weights are no longer stored."""
        if gone := PolicyVersion.objects.filter(pk=self.pk, file="").first():
            old = f"The weights of {self} were old, and have been deleted."
            raise ThriftyError(f"{old} {gone.verdict}".strip())
