from typing import Self

from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models
from django.utils import timezone

MAX_DAYS = 36_500
_DAYS = (MinValueValidator(1), MaxValueValidator(MAX_DAYS))


class Retention(models.Model):
    """How long the server keeps things. There is one row at most, and null days mean for ever."""

    id = models.PositiveSmallIntegerField(primary_key=True, default=1, editable=False)
    record_days = models.PositiveIntegerField(null=True, blank=True, default=90, validators=_DAYS)
    change_days = models.PositiveIntegerField(null=True, blank=True, default=365, validators=_DAYS)
    episode_days = models.PositiveIntegerField(null=True, blank=True, validators=_DAYS)
    takes_driven_episodes = models.BooleanField(default=False)

    def __str__(self) -> str:
        return "retention"

    @classmethod
    def load(cls) -> Self:
        return cls.objects.first() or cls()


class Measurement(models.Model):
    """The state of the disks at one run of housekeeping. Those of the last week are kept."""

    at = models.DateTimeField(default=timezone.now, db_index=True)
    free_bytes = models.JSONField()  # For each disk, by the folder that names it.
    used_bytes = models.JSONField()  # For each kind of content, such as "Episodes".
    warning_level = models.CharField(max_length=8, blank=True)  # Set if a warning went out.

    def __str__(self) -> str:
        return f"Measurement at {self.at}"
