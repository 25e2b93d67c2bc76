from django.db import models
from django.db.models import Q
from django.utils import timezone

from thrifty.acting import MAX_CHECKPOINT_CHARACTERS
from thrifty.episode import Kind
from thriftyweb.accounts.models import User
from thriftyweb.fleet.models import Robot
from thriftyweb.training.models.deletions import DELETED, Deletable


class Episode(Deletable):
    """The counts of one episode, and what reviewers decided about it. Its steps are in `file`."""

    class Source(models.TextChoices):
        ROBOT = "robot"
        IMPORT = "import"
        WORKER = "worker"

    task = models.CharField(max_length=100)
    digest = models.CharField(max_length=64)  # Of its steps, so that a repeat adds nothing.
    # Set once its actions are converted to other bounds, after which `digest` finds no repeat.
    digest_without_actions = models.CharField(max_length=64, blank=True)
    file = models.FileField(max_length=255)
    kind = models.CharField(max_length=16, choices=[(kind.value, kind.value) for kind in Kind])
    source = models.CharField(max_length=16, choices=Source)
    robot = models.ForeignKey(Robot, null=True, on_delete=models.PROTECT)
    supervisors = models.ManyToManyField(User)
    policy_version = models.PositiveIntegerField(null=True)
    outcome = models.CharField(max_length=16)
    success = models.BooleanField()
    steps = models.PositiveIntegerField()
    scripted_steps = models.PositiveIntegerField()
    # The names of its cameras, depth included. Null if it has only the plain observation.
    cameras = models.JSONField(null=True)
    # The lab's own policy that acted, and the robot's steps on which a correction took its place.
    checkpoint = models.CharField(max_length=MAX_CHECKPOINT_CHARACTERS, blank=True, default="")
    corrected_steps = models.PositiveIntegerField(default=0)
    # Its `Tally`, so that the database can add up any set of episodes.
    interventions = models.PositiveIntegerField()
    supervisor_steps = models.PositiveIntegerField()  # By a person or a script.
    robot_steps = models.PositiveIntegerField()
    control_steps = models.PositiveIntegerField()
    novel_requests = models.PositiveIntegerField()
    risky_requests = models.PositiveIntegerField()
    stuck_requests = models.PositiveIntegerField()
    unsafe_requests = models.PositiveIntegerField()
    broken_requests = models.PositiveIntegerField()
    failed_requests = models.PositiveIntegerField(default=0)
    allowance = models.FloatField()
    responses = models.PositiveIntegerField()
    response_s = models.FloatField()
    alone_s = models.FloatField()
    waiting_s = models.FloatField()
    driven_s = models.FloatField()
    # Left out of training: all of it, or the interventions of these numbers, from 0.
    is_excluded = models.BooleanField(default=False)
    excluded_interventions = models.JSONField(default=list)
    # Training and exports take only the steps from `trim_start` up to `trim_stop`. Null is the end.
    trim_start = models.PositiveIntegerField(default=0)
    trim_stop = models.PositiveIntegerField(null=True)
    is_marked = models.BooleanField(default=False)  # A person gave its outcome afterwards.
    is_reviewed = models.BooleanField(default=False)
    motion = models.JSONField(null=True)  # A `flags.Motion`. Null until the worker measures it.
    flags = models.CharField(max_length=32, blank=True, default="")  # Separated by spaces.
    fault = models.TextField(blank=True)  # Why the last training skipped it.
    created_at = models.DateTimeField(default=timezone.now)
    # `created_at` in minutes since 1970. SQLite would call Python to truncate each row's date.
    minute = models.PositiveIntegerField()

    class Meta:
        ordering = ("pk",)
        constraints = (models.UniqueConstraint(fields=("task", "digest"), name="episode_once"),)
        indexes = (
            # These hold every column that a page counts by, so that a count reads no row.
            models.Index(fields=("task", "kind", "scripted_steps", "deletion"), name="by_kind"),
            models.Index(fields=("outcome", "task", "deletion", "id", "kind"), name="by_outcome"),
            models.Index(
                fields=("task", "id", "kind", "deletion", "is_reviewed", "flags"), name="listed"
            ),
            models.Index(fields=("deletion",), condition=DELETED, name="deleted_episodes"),
            models.Index(fields=("id",), condition=Q(motion__isnull=True), name="unmeasured"),
            models.Index(
                fields=("task", "checkpoint"), condition=~Q(checkpoint=""), name="of_a_lab"
            ),
        )

    def __str__(self) -> str:
        return f"Episode {self.pk}"

    @property
    def kept(self) -> range:
        """The steps that remain after trimming."""
        return range(self.trim_start, self.trim_stop or self.steps)

    @property
    def kept_steps(self) -> int:
        return len(self.kept)

    @property
    def is_trimmed(self) -> bool:
        return self.kept_steps < self.steps

    @classmethod
    def trainable(cls, task: str) -> "models.QuerySet[Episode]":
        return cls.objects.filter(task=task, is_excluded=False).exclude(kind=Kind.DEPLOYED)


class EpisodeEdit(models.Model):
    """One change to some episodes, with what is needed to undo it."""

    user = models.ForeignKey(User, on_delete=models.CASCADE)
    # Triples: some fields' earlier values, their new values, and the ids of those episodes.
    changes = models.JSONField()
    created_at = models.DateTimeField(default=timezone.now, db_index=True)

    def __str__(self) -> str:
        return f"Edit {self.pk}"


class Drawing(models.Model):
    """Frames that the worker draws from an episode's states, once someone wants to see them."""

    class Extent(models.TextChoices):
        WHOLE = "whole"
        PREVIEW = "preview"
        THUMBNAIL = "thumbnail"

    episode = models.ForeignKey(Episode, on_delete=models.CASCADE)
    extent = models.CharField(max_length=16, choices=Extent, default=Extent.WHOLE)
    file = models.FileField(max_length=255, blank=True)  # Blank until they are drawn.
    error = models.TextField(blank=True)

    class Meta:
        constraints = (models.UniqueConstraint(fields=("episode", "extent"), name="drawn_once"),)

    def __str__(self) -> str:
        return f"Drawing of episode {self.episode_id}"
