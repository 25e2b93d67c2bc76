from django.db import models
from django.db.models import Q
from django.utils import timezone

from thriftyweb.fleet.models import Robot
from thriftyweb.training.models import Episode

# A robot of an earlier release does not name its journals, so the server names them by content.
UNNAMED_PREFIX = "unnamed-"


class Journal(models.Model):
    """What the server knows of one journal. The robot keeps the file until this says stored."""

    class State(models.TextChoices):
        SENDING = "sending"
        STORED = "stored"
        STUCK = "stuck"  # It has failed, and is tried again from time to time.
        REFUSED = "refused"  # It is tried again only if an administrator asks.

    robot = models.ForeignKey(Robot, on_delete=models.CASCADE, db_index=False)
    name = models.CharField(max_length=64)
    state = models.CharField(max_length=16, choices=State, default=State.SENDING)
    cause = models.TextField(blank=True)  # Why it is stuck or refused.
    remark = models.TextField(blank=True)  # How the episode differs from what was recorded.
    episode = models.ForeignKey(Episode, null=True, on_delete=models.SET_NULL)
    began_at = models.DateTimeField(null=True)  # When its first step was taken, if the robot said.
    # The file that the robot sends.
    size = models.PositiveBigIntegerField(default=0)  # [bytes]
    sha256 = models.CharField(max_length=64, blank=True)
    received = models.PositiveBigIntegerField(default=0)  # [bytes]
    parts = models.JSONField(default=list)  # Their names in storage, in order.
    # The worker's progress in joining the parts.
    claim = models.UUIDField(null=True)
    draft = models.CharField(max_length=255, blank=True)  # The file that it is writing.
    touched_at = models.DateTimeField(default=timezone.now)

    class Meta:
        constraints = (models.UniqueConstraint(fields=("robot", "name"), name="journal_once"),)
        indexes = (
            models.Index(fields=("robot", "state", "touched_at")),
            models.Index(fields=("state", "touched_at")),
        )

    def __str__(self) -> str:
        return f"Journal {self.name} of {self.robot}"

    @property
    def is_named(self) -> bool:
        return not self.name.startswith(UNNAMED_PREFIX)

    @property
    def folder(self) -> str:
        """The place of its parts in storage."""
        return f"parts/{self.pk}"


TROUBLED = Q(state__in=(Journal.State.STUCK, Journal.State.REFUSED))
UNSTORED = Q(state__in=(Journal.State.SENDING, Journal.State.STUCK, Journal.State.REFUSED))
HAS_ALL_PARTS = Q(received__gt=0, received=models.F("size"))


class Quota(models.Model):
    """How much storage a robot's episodes may take, and how much they have taken."""

    robot = models.OneToOneField(Robot, primary_key=True, on_delete=models.CASCADE)
    own_limit_gb = models.FloatField(null=True)  # Null stands for the server's default.
    stored_bytes = models.PositiveBigIntegerField(default=0)

    def __str__(self) -> str:
        return f"Quota of {self.robot}"
