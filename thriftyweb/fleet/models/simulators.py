"""The simulated robots that the server runs itself, and the processes that run them."""

from datetime import timedelta

from django.db import models
from django.utils import timezone

from thriftyweb.fleet.models.robot import Robot

HOST_GONE_AFTER = timedelta(seconds=60)


class SimulatorHost(models.Model):
    """A running `thriftyweb up` or `thriftyweb simulators`. It renews `seen_at` while it lives."""

    name = models.CharField(max_length=300, unique=True)  # Its machine and its data folder.
    is_up = models.BooleanField(default=False)  # Whether it is `thriftyweb up`.
    is_full = models.BooleanField(default=False)
    seen_at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return self.name

    @classmethod
    def living(cls) -> "models.QuerySet[SimulatorHost]":
        return cls.objects.filter(seen_at__gt=timezone.now() - HOST_GONE_AFTER)


class Simulator(models.Model):
    """Says whether a simulated robot should run. A host claims it by a conditional update."""

    robot = models.OneToOneField(Robot, primary_key=True, on_delete=models.CASCADE)
    should_run = models.BooleanField(default=True)
    # `up --robots` made it. Only `up` runs it, because only `up` has its flags, such as a policy.
    is_from_up = models.BooleanField(default=False)
    host = models.ForeignKey(SimulatorHost, null=True, on_delete=models.SET_NULL)
    failure = models.TextField(default="")  # Why its process last ended by itself.

    class Meta:
        ordering = ("pk",)

    def __str__(self) -> str:
        return f"The simulator of {self.robot}"
