from django.db import models
from django.db.models import Q
from django.utils import timezone

from thrifty.acting import MAX_CHECKPOINT_CHARACTERS
from thrifty.episode import Kind
from thrifty.errors import ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.fleet.models import Robot

WORKER = User(username="(the worker)")  # Stands in the log of changes. No account has this name.


class Episode(models.Model):
    """An index of one episode; its steps are in `file`."""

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
    fault = models.TextField(blank=True)  # Why the last training skipped it.
    created_at = models.DateTimeField(default=timezone.now)
    # `created_at` in minutes since 1970. SQLite would call Python to truncate each row's date.
    minute = models.PositiveIntegerField()

    class Meta:
        ordering = ("pk",)
        constraints = (models.UniqueConstraint(fields=("task", "digest"), name="episode_once"),)
        indexes = (
            models.Index(fields=("task", "kind", "scripted_steps")),
            models.Index(fields=("task",), condition=Q(outcome="unmarked"), name="unmarked"),
            models.Index(
                fields=("task", "checkpoint"), condition=~Q(checkpoint=""), name="of_a_lab"
            ),
        )

    def __str__(self) -> str:
        return f"Episode {self.pk}"

    @classmethod
    def trainable(cls, task: str) -> "models.QuerySet[Episode]":
        return cls.objects.filter(task=task, is_excluded=False).exclude(kind=Kind.DEPLOYED)


class Film(models.Model):
    """An episode's pictures, which the worker draws when someone wants to watch it."""

    episode = models.OneToOneField(Episode, on_delete=models.CASCADE)
    file = models.FileField(max_length=255, blank=True)  # Blank until they are drawn.
    error = models.TextField(blank=True)

    def __str__(self) -> str:
        return f"Film of episode {self.episode_id}"


class TaskState(models.Model):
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

    def __str__(self) -> str:
        return self.task

    @classmethod
    def of(cls, task: str) -> "TaskState":
        return cls.objects.filter(task=task).first() or cls(task=task)


class PolicyVersion(models.Model):
    """Its weights never change."""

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

    def check_weights(self) -> None:
        if gone := PolicyVersion.objects.filter(pk=self.pk, file="").first():
            old = f"The weights of {self} were old, and have been deleted."
            raise ThriftyError(f"{old} {gone.verdict}".strip())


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
