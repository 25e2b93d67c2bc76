from datetime import timedelta
from typing import Self

from django.db import models
from django.urls import reverse
from django.utils import timezone

from thriftyweb.accounts.models import Role, User
from thriftyweb.accounts.secrets import hash_secret, new_secret
from thriftyweb.fleet.models.robot import Robot


class FleetSettings(models.Model):
    """The settings of the whole fleet. The table has at most one row."""

    class Order(models.TextChoices):
        FIFO = "fifo", "First in, first out"
        RISKIEST = "riskiest", "Riskiest first"

    id = models.PositiveSmallIntegerField(primary_key=True, default=1, editable=False)
    is_paused = models.BooleanField("paused", default=False)
    queue_order = models.CharField(max_length=16, choices=Order, default=Order.FIFO)

    def __str__(self) -> str:
        return "the fleet"

    @classmethod
    def load(cls) -> Self:
        return cls.objects.first() or cls()


class Change(models.Model):
    """A record of who changed what. It copies their names, so that it outlives them."""

    at = models.DateTimeField(default=timezone.now)
    username = models.CharField(max_length=150)
    robot = models.ForeignKey(Robot, null=True, on_delete=models.PROTECT)
    subject = models.CharField(max_length=200)
    field = models.CharField(max_length=50)
    old = models.TextField()
    new = models.TextField()

    class Meta:
        ordering = ("-pk",)

    def __str__(self) -> str:
        return f"{self.username} changed {self.field} of {self.subject}"


class Invitation(models.Model):
    """A link with which one person makes an account."""

    secret_hash = models.CharField(max_length=64, unique=True)
    note = models.CharField(max_length=100, blank=True)
    role = models.CharField(max_length=16, choices=Role, default=Role.SUPERVISOR)
    robots = models.ManyToManyField(Robot, blank=True)
    invited_by = models.ForeignKey(User, on_delete=models.CASCADE)
    expires_at = models.DateTimeField()

    class Meta:
        ordering = ("pk",)

    def __str__(self) -> str:
        return f"Invitation {self.pk}"

    def issue(self, life: timedelta) -> str:
        """Save the invitation with a new secret, and return its link's path."""
        secret, self.secret_hash = new_secret()
        self.expires_at = timezone.now() + life
        self.save()
        return reverse("join", args=[secret])

    @classmethod
    def usable(cls) -> "models.QuerySet[Invitation]":
        """Return the unexpired invitations whose author is still an active administrator."""
        return cls.objects.filter(
            expires_at__gt=timezone.now(),
            invited_by__is_active=True,
            invited_by__role=Role.ADMINISTRATOR,
        )

    @classmethod
    def with_secret(cls, secret: str) -> "Invitation | None":
        return cls.usable().filter(secret_hash=hash_secret(secret)).first()
