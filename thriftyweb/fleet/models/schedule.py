from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from django.core.exceptions import ValidationError
from django.core.validators import RegexValidator
from django.db import models

from thriftyweb.fleet.alpha import AlphaField, as_percent

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MAX_PERIODS = 100


class Mode(models.TextChoices):
    TRAINING = "training", "Training"
    DEPLOYED = "deployed", "Deployed"


@cache
def time_zones() -> list[str]:
    return sorted(available_timezones() - {"localtime"})


def validate_time_zone(name: str) -> None:
    if name not in time_zones():
        raise ValidationError(f"{name!r} is not a time zone. Use a name such as Europe/Paris.")


class Schedule(models.Model):
    """Sets α by weekday and time of day. Outside its periods, each robot's own α applies."""

    name = models.CharField(max_length=50, unique=True)
    time_zone = models.CharField(max_length=64, default="UTC", validators=[validate_time_zone])

    class Meta:
        ordering = ("name",)

    def __str__(self) -> str:
        return self.name

    def alpha_at(self, instant: datetime, mode: str) -> float | None:
        """Return the α of the first period that covers this instant, or None if none does."""
        wall_clock = instant.astimezone(ZoneInfo(self.time_zone))
        periods = (period for period in self.periods.all() if period.mode in ("", mode))
        return next((period.alpha for period in periods if period.covers(wall_clock)), None)

    def describe(self) -> str:
        periods = "; ".join(map(str, self.periods.all())) or "no periods"
        return f"{periods} ({self.time_zone})"


class Period(models.Model):
    schedule = models.ForeignKey(Schedule, on_delete=models.CASCADE, related_name="periods")
    # The days on which it starts, as digits from 0 for Monday.
    weekdays = models.CharField(max_length=7, validators=[RegexValidator(r"\A[0-6]+\Z")])
    start = models.TimeField()
    end = models.TimeField()  # On the next day, unless it is after `start`.
    alpha = AlphaField()
    mode = models.CharField(max_length=16, choices=Mode, blank=True)  # Blank for both.

    class Meta:
        ordering = ("pk",)

    def __str__(self) -> str:
        days = " ".join(WEEKDAYS[int(day)] for day in self.weekdays)
        mode = f" when {self.mode}" if self.mode else ""
        return f"{days} {self.start:%H:%M}–{self.end:%H:%M}: {as_percent(self.alpha)}{mode}"

    def covers(self, wall_clock: datetime) -> bool:
        """Return whether it includes this local time. An hour that repeats is covered twice."""
        time, today = wall_clock.time(), wall_clock.weekday()
        started_today = str(today) in self.weekdays and time >= self.start
        if self.start < self.end:
            return started_today and time < self.end
        return started_today or (str((today - 1) % 7) in self.weekdays and time < self.end)
