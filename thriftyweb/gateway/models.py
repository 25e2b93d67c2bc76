import msgspec
from django.db import models

from robots.dvrk.profile import Profile
from robots.protocol import GatewayStatus
from robots.tasks import TASKS
from thriftyweb.fleet.models import OFFLINE, Robot

REAL_TASKS = [task.name for task in TASKS.values() if task.is_real]


def gateways() -> models.QuerySet[Robot]:
    """Return the robots that are dVRK gateways, except retired ones."""
    return Robot.objects.filter(task__in=REAL_TASKS, is_retired=False)


class Site(models.Model):
    """A gateway's site profile and last status. A gateway with no row has the default profile."""

    robot = models.OneToOneField(Robot, primary_key=True, on_delete=models.CASCADE)
    stored_profile = models.JSONField(default=dict)
    reported_status = models.JSONField(null=True)

    def __str__(self) -> str:
        return f"The site of {self.robot}"

    @classmethod
    def of(cls, robot: Robot) -> "Site":
        site = cls.objects.filter(robot=robot).first() or cls()
        site.robot = robot
        return site

    @property
    def profile(self) -> Profile:
        return msgspec.convert(self.stored_profile, Profile)

    @property
    def status(self) -> GatewayStatus | None:
        if self.robot.state == OFFLINE:
            return None
        status: GatewayStatus | None = msgspec.convert(self.reported_status, GatewayStatus | None)
        return status
