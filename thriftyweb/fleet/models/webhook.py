from typing import Self

from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models
from django.utils import timezone

from thriftyweb.fleet.models.robot import Robot


class Webhook(models.Model):
    """Where the server posts when a robot waits and nobody comes. There is at most one row."""

    id = models.PositiveSmallIntegerField(primary_key=True, default=1, editable=False)
    url = models.CharField(max_length=1000)  # A secret: whoever has it can post to the channel.
    site_url = models.CharField(max_length=300)  # The server's address, for the link in a message.
    patience_min = models.PositiveIntegerField(
        "Also post when a request has waited this many minutes",
        default=10,
        validators=[MinValueValidator(1), MaxValueValidator(1440)],
        help_text="A page that someone left open still counts as on duty.",
    )
    # Set from the message that begins a spell until someone is on duty for that robot.
    announced = models.ForeignKey(Robot, null=True, on_delete=models.SET_NULL)
    next_try_at = models.DateTimeField(default=timezone.now)
    delivered_at = models.DateTimeField(null=True)
    failed_at = models.DateTimeField(null=True)
    failure = models.TextField(default="")

    def __str__(self) -> str:
        return "the webhook"

    @classmethod
    def load(cls) -> Self | None:
        return cls.objects.first()

    @property
    def is_failing(self) -> bool:
        """Whether the latest attempt failed."""
        return bool(
            self.failed_at and not (self.delivered_at and self.delivered_at > self.failed_at)
        )
