import uuid

from django.db import models
from django.db.models import Q
from django.utils import timezone

from thriftyweb.accounts.models import User
from thriftyweb.fleet.models.robot import Robot


class HelpRequest(models.Model):
    class State(models.TextChoices):
        OPEN = "open"
        CLAIMED = "claimed"
        CLOSED = "closed"

    robot = models.ForeignKey(Robot, on_delete=models.CASCADE)
    uid = models.UUIDField()  # Chosen by the robot, so that reporting it again adds nothing.
    reason = models.CharField(max_length=16)
    wants_demonstration = models.BooleanField(default=False)
    fault = models.TextField(blank=True, default="")  # As in `protocol.Ask`.
    risk = models.FloatField(default=1)
    passed_by = models.ManyToManyField(User)
    state = models.CharField(max_length=16, choices=State, default=State.OPEN, db_index=True)
    asked_at = models.DateTimeField(default=timezone.now)

    class Meta:
        constraints = (models.UniqueConstraint(fields=("robot", "uid"), name="request_once"),)

    def __str__(self) -> str:
        return f"{self.robot}: {self.reason}"


class Lease(models.Model):
    """The right to drive one robot, from `started_at` until `ended_at`."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    robot = models.ForeignKey(Robot, on_delete=models.CASCADE)
    user = models.ForeignKey(User, null=True, on_delete=models.SET_NULL)
    socket = models.UUIDField(null=True)  # The driver's `Presence`.
    request = models.ForeignKey(HelpRequest, null=True, on_delete=models.CASCADE)
    purpose = models.CharField(max_length=16)
    is_scripted = models.BooleanField(default=False)
    started_at = models.DateTimeField(default=timezone.now)
    ended_at = models.DateTimeField(null=True, db_index=True)
    ending = models.CharField(max_length=16, blank=True)

    class Meta:
        constraints = (
            models.UniqueConstraint(
                fields=("robot",), condition=Q(ended_at=None), name="one_driver_per_robot"
            ),
        )

    def __str__(self) -> str:
        return f"{self.user} on {self.robot}"


class Presence(models.Model):
    """One open socket of a user."""

    id = models.UUIDField(primary_key=True)
    user = models.ForeignKey(User, on_delete=models.CASCADE)
    process = models.UUIDField(null=True)

    def __str__(self) -> str:
        return f"{self.user} is connected"


class WebProcess(models.Model):
    """One of several web processes. Its row is deleted when it stops renewing `seen_at`."""

    id = models.UUIDField(primary_key=True)
    started_at = models.DateTimeField()
    seen_at = models.DateTimeField()

    class Meta:
        ordering = ("started_at", "pk")

    def __str__(self) -> str:
        return f"Web process {self.pk}"
