import math
import uuid

from django.core.exceptions import ValidationError
from django.core.validators import RegexValidator
from django.db import models
from django.db.models import Q
from django.utils import timezone

from robots.tasks import DEFAULT_TASK, TASKS
from thriftyweb.accounts.models import User
from thriftyweb.accounts.secrets import hash_secret, new_secret

DEFAULT_ALPHA = 0.01
OFFLINE = "offline"


def task_choices() -> list[tuple[str, str]]:
    return [(task.name, task.title) for task in TASKS.values()]


def validate_alpha(alpha: float) -> None:
    if math.isnan(alpha) or not 0 <= alpha <= 1:
        raise ValidationError(f"α must be from 0 to 1, not {alpha}.")


class Robot(models.Model):
    uid = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    name = models.CharField(
        max_length=50,
        unique=True,
        validators=[
            RegexValidator(r"\A\w[\w .-]*\Z", "Use letters, digits, spaces and . _ - in a name.")
        ],
    )
    task = models.CharField(max_length=100, choices=task_choices, default=DEFAULT_TASK)
    alpha = models.FloatField(
        "budget (alpha)",
        default=DEFAULT_ALPHA,
        validators=[validate_alpha],
        help_text="The share of its steps on which it may ask for help: 0 never, 1 always.",
    )
    token_hash = models.CharField(max_length=64, blank=True, db_index=True, editable=False)
    is_local = models.BooleanField(default=False, editable=False)  # `thriftyweb up` runs it.
    # As the robot last reported them.
    state = models.CharField(max_length=16, default=OFFLINE, editable=False)
    policy_version = models.PositiveIntegerField(null=True, editable=False)

    class Meta:
        ordering = ("pk",)
        constraints = (
            models.CheckConstraint(condition=Q(alpha__range=(0, 1)), name="alpha_is_a_share"),
        )

    def __str__(self) -> str:
        return self.name

    def issue_token(self) -> str:
        """Return a new token; the last one stops working."""
        secret, self.token_hash = new_secret("twr_")
        self.save(update_fields=["token_hash"])
        return secret

    @classmethod
    def with_token(cls, secret: str) -> "Robot | None":
        return cls.objects.filter(token_hash=hash_secret(secret)).first()


class HelpRequest(models.Model):
    class State(models.TextChoices):
        OPEN = "open"
        CLAIMED = "claimed"
        CLOSED = "closed"

    robot = models.ForeignKey(Robot, on_delete=models.CASCADE)
    uid = models.UUIDField()  # Chosen by the robot, so that reporting it again adds nothing.
    reason = models.CharField(max_length=16)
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
    request = models.ForeignKey(HelpRequest, null=True, on_delete=models.CASCADE)
    purpose = models.CharField(max_length=16)
    is_scripted = models.BooleanField(default=False)
    started_at = models.DateTimeField(default=timezone.now)
    ended_at = models.DateTimeField(null=True)
    ending = models.CharField(max_length=16, blank=True)

    class Meta:
        constraints = (
            models.UniqueConstraint(
                fields=("robot",), condition=Q(ended_at=None), name="one_driver_per_robot"
            ),
        )

    def __str__(self) -> str:
        return f"{self.user} on {self.robot}"
