import uuid
from datetime import datetime

from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models
from django.db.models import Q

from robots.tasks import DEFAULT_TASK, UnknownTaskError
from robots.tasks.names import check_name
from thrifty.acting import MAX_CHECKPOINT_CHARACTERS
from thrifty.algorithms import PAPER_ALGORITHMS, Algorithm
from thrifty.budget import BudgetMode
from thriftyweb.accounts.models import User
from thriftyweb.accounts.secrets import hash_secret, new_secret
from thriftyweb.fleet.alpha import AlphaField
from thriftyweb.fleet.models.schedule import Mode, Schedule
from thriftyweb.fleet.robot_names import folded, validate_name

DEFAULT_ALPHA = 0.01
DEFAULT_DEPLOYED_ALPHA = 0.002
OFFLINE = "offline"


def validate_task(name: str) -> None:
    try:
        check_name(name)
    except UnknownTaskError as error:
        raise ValidationError(str(error)) from error


def algorithm_choices() -> list[tuple[str, str]]:
    return [(algorithm.value, algorithm.label) for algorithm in PAPER_ALGORITHMS]


def default_budget_mode() -> str:
    return str(settings.THRIFTY_BUDGET_MODE)


class StopPress(models.Model):
    """One press of the Stop button."""

    id = models.UUIDField(primary_key=True)
    username = models.CharField(max_length=150)

    def __str__(self) -> str:
        return f"{self.username} pressed Stop"


class Robot(models.Model):
    class WhenUnanswered(models.TextChoices):
        WAIT = "wait", "Wait until someone comes"
        GO_ON = "go_on", "Go on alone"
        END_EPISODE = "end_episode", "End the episode"

    uid = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    name = models.CharField(max_length=50, unique=True, validators=[validate_name])
    task = models.CharField(max_length=100, validators=[validate_task], default=DEFAULT_TASK)
    mode = models.CharField(
        max_length=16,
        choices=Mode,
        default=Mode.TRAINING,
        help_text="A deployed robot keeps one version, and its episodes are not learnt from.",
    )
    pinned_version = models.PositiveIntegerField(
        null=True, blank=True, help_text="Run while deployed. Blank: the one in use now."
    )
    algorithm = models.CharField(
        max_length=32,
        choices=algorithm_choices,
        default=Algorithm.THRIFTY.value,
        help_text="Decides when it asks, from its next episode on. Only ThriftyDAgger keeps to α.",
    )
    alpha = AlphaField(
        "training alpha",
        default=DEFAULT_ALPHA,
        help_text="The share of its steps on which it may ask. 0% never asks, 100% always does.",
    )
    deployed_alpha = AlphaField(default=DEFAULT_DEPLOYED_ALPHA)
    budget_mode = models.CharField(
        max_length=16,
        choices=[
            (BudgetMode.CEILING.value, "Ceiling: it asks when it needs help, at most at α"),
            (BudgetMode.TOTAL.value, "Total: it asks at α, for all reasons together"),
            (BudgetMode.PAPER.value, "Paper: α for each score, with no feedback"),
        ],
        default=default_budget_mode,
        help_text="Under a ceiling, a robot that fails may also ask to be shown the whole task.",
    )
    schedule = models.ForeignKey(Schedule, null=True, blank=True, on_delete=models.PROTECT)
    when_unanswered = models.CharField(
        "when nobody answers", max_length=16, choices=WhenUnanswered, default=WhenUnanswered.WAIT
    )
    patience_s = models.PositiveIntegerField(
        "patience in seconds",
        default=60,
        validators=[MinValueValidator(1), MaxValueValidator(86_400)],
        help_text="How long it waits before it goes on or ends the episode.",
    )
    is_paused = models.BooleanField("paused", default=False)
    is_retired = models.BooleanField(
        "retired", default=False, help_text="Its token stops working. Its episodes stay."
    )
    # A user with no robots here may drive all of them.
    limited_users = models.ManyToManyField(User, related_name="own_robots", editable=False)
    token_hash = models.CharField(max_length=64, blank=True, db_index=True, editable=False)
    is_local = models.BooleanField(default=False, editable=False)  # The server runs its simulator.
    process = models.UUIDField(null=True, editable=False)  # The web process that has its socket.
    # The last press of Stop until a person resumes the robot, and then the hold that they ended.
    stop = models.ForeignKey(StopPress, null=True, editable=False, on_delete=models.PROTECT)
    resumed = models.UUIDField(null=True, editable=False)
    # As the robot last reported them. `protocol.Hello` and `protocol.Status` explain them.
    is_real = models.BooleanField(default=False, editable=False)
    has_hold = models.BooleanField(default=False, editable=False)
    places_hint = models.TextField(default="", editable=False)
    hold = models.JSONField(null=True, editable=False)
    description = models.JSONField(null=True, editable=False)
    needs_plain_policy = models.BooleanField(default=False, editable=False)  # It is of 0.1.0.
    knows_ceiling = models.BooleanField(default=True, editable=False)
    checkpoint = models.CharField(max_length=MAX_CHECKPOINT_CHARACTERS, default="", editable=False)
    state = models.CharField(max_length=16, default=OFFLINE, editable=False)
    policy_version = models.PositiveIntegerField(null=True, editable=False)
    reported_alpha = models.FloatField(null=True, editable=False)

    class Meta:
        ordering = ("pk",)
        constraints = (
            models.CheckConstraint(
                condition=Q(alpha__range=(0, 1), deployed_alpha__range=(0, 1)),
                name="alpha_is_a_share",
            ),
        )

    def __str__(self) -> str:
        return self.name

    def clean(self) -> None:
        """Refuse a new name that could be taken for another robot's.

        Pairs such as `Arm` and `arm` from an earlier release stay, because scripts use their names.
        """
        names = dict(Robot.objects.values_list("pk", "name"))
        if self.name and names.pop(self.pk, None) != self.name:
            own = folded(self.name)
            if twin := next((name for name in names.values() if folded(name) == own), None):
                raise ValidationError({"name": f"There is a robot named {twin} already."})

    @staticmethod
    def alpha_field(mode: str) -> str:
        return "deployed_alpha" if mode == Mode.DEPLOYED else "alpha"

    @property
    def own_alpha(self) -> float:
        """The α of its present mode, which applies outside its schedule's periods."""
        return float(getattr(self, self.alpha_field(self.mode)))

    @property
    def budget_mode_now(self) -> str:
        """Return the mode that it runs, which is `total` if its release has no `ceiling`."""
        is_too_old = self.budget_mode == BudgetMode.CEILING and not self.knows_ceiling
        return BudgetMode.TOTAL.value if is_too_old else self.budget_mode

    def scheduled_alpha(self, instant: datetime) -> float | None:
        return self.schedule.alpha_at(instant, self.mode) if self.schedule else None

    def alpha_at(self, instant: datetime) -> float:
        scheduled = self.scheduled_alpha(instant)
        return self.own_alpha if scheduled is None else scheduled

    def issue_token(self) -> str:
        """Return a new token; the last one stops working."""
        secret, self.token_hash = new_secret("twr_")
        self.save(update_fields=["token_hash"])
        return secret

    @classmethod
    def with_token(cls, secret: str) -> "Robot | None":
        return cls.with_token_hash(hash_secret(secret)).first()

    @classmethod
    def with_token_hash(cls, token_hash: str) -> "models.QuerySet[Robot]":
        return cls.objects.filter(token_hash=token_hash, is_retired=False)

    @classmethod
    def with_schedules(cls) -> "models.QuerySet[Robot]":
        return cls.objects.select_related("schedule").prefetch_related("schedule__periods")
