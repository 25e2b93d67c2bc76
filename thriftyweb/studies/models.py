import secrets

from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models
from django.utils import timezone

from robots.study.rules import Rules
from thrifty.algorithms import Algorithm
from thriftyweb.accounts.secrets import hash_secret, new_secret
from thriftyweb.experiments.models import Experiment, preset_choices
from thriftyweb.fleet.alpha import AlphaField
from thriftyweb.jobs.models import WithJob

MAX_ROBOTS, MAX_TICKS = 6, 2000
_PAPER = Rules()
_CODE_CHARACTERS = "23456789BCDFGHJKMNPQRSTVWXZ"  # None that look alike, and no words.


class Study(WithJob):
    """A user study, whose settings never change. Its job prepares its policies."""

    name = models.CharField(max_length=100)
    consent_text = models.TextField(
        max_length=20_000, help_text="Participants agree to this first."
    )
    robots = models.PositiveSmallIntegerField(
        default=_PAPER.robots, validators=[MinValueValidator(1), MaxValueValidator(MAX_ROBOTS)]
    )
    ticks = models.PositiveSmallIntegerField(
        "ticks in a round",
        default=_PAPER.ticks,
        validators=[MinValueValidator(1), MaxValueValidator(MAX_TICKS)],
    )
    # The paper's tables give (total − human time) / (ticks − human actions) = 1.4 to 1.7 s.
    tick_s = models.FloatField(
        "seconds in a tick while nobody drives",
        default=1.5,
        validators=[MinValueValidator(0.05), MaxValueValidator(5)],
    )
    is_doubled = models.BooleanField("doubled action size", default=_PAPER.is_doubled)
    is_noisy = models.BooleanField("the paper’s action noise", default=_PAPER.is_noisy)
    has_full_tlx = models.BooleanField("the full NASA-TLX", default=False)
    alpha = AlphaField("ThriftyDAgger’s budget α", default=_PAPER.alpha)
    preset = models.CharField(max_length=32, choices=preset_choices, default=_PAPER.preset)
    demonstrations = models.CharField(
        max_length=16, choices=Experiment.Demonstrations, default=Experiment.Demonstrations.SCRIPT
    )
    episode_ids = models.JSONField(default=list, blank=True)
    seed = models.PositiveIntegerField(default=0, validators=[MaxValueValidator(2**31 - 1)])
    is_open = models.BooleanField(default=True)  # To those who have not yet consented.
    withdrawals = models.PositiveIntegerField(default=0)

    def __str__(self) -> str:
        return f"Study {self.pk}"

    @property
    def rules(self) -> Rules:
        return Rules(**{name: getattr(self, name) for name in Rules.__struct_fields__})


class Condition(models.Model):
    study = models.ForeignKey(Study, on_delete=models.CASCADE, related_name="conditions")
    algorithm = models.CharField(max_length=32)
    file = models.FileField(max_length=255, blank=True)  # Its frozen policy, once prepared.

    class Meta:
        ordering = ("pk",)

    def __str__(self) -> str:
        return Algorithm(self.algorithm).label

    @property
    def is_human_gated(self) -> bool:
        return self.algorithm == Algorithm.HG


def new_code() -> str:
    return "".join(secrets.choice(_CODE_CHARACTERS) for _ in range(8))


class Participant(models.Model):
    """From when their link is made. Nothing here tells who they are."""

    study = models.ForeignKey(Study, on_delete=models.CASCADE, related_name="participants")
    code = models.CharField(max_length=8, unique=True, default=new_code)
    link_hash = models.CharField(max_length=64, unique=True)
    seat = models.PositiveIntegerField(null=True)  # Decides their order. Given at consent.
    position = models.PositiveSmallIntegerField(default=0)  # Consent, cards, each trial, ratings.
    game = models.JSONField(null=True)  # The one on their screen.
    answers = models.JSONField(default=dict)
    consented_at = models.DateTimeField(null=True)
    finished_at = models.DateTimeField(null=True)

    class Meta:
        ordering = ("pk",)
        constraints = (models.UniqueConstraint(fields=("study", "seat"), name="one_to_a_seat"),)

    def __str__(self) -> str:
        return self.code

    def issue_link(self) -> str:
        """Return the secret of a new link; the last one stops working."""
        secret, self.link_hash = new_secret()
        self.save(update_fields=["link_hash"] if self.pk else None)
        return secret

    @classmethod
    def with_link(cls, secret: str) -> "Participant | None":
        return (
            cls.objects.select_related("study__job").filter(link_hash=hash_secret(secret)).first()
        )


class Trial(models.Model):
    """A practice or a round. Its seed and inputs give back every step, so no episode is stored."""

    participant = models.ForeignKey(Participant, on_delete=models.CASCADE, related_name="trials")
    condition = models.ForeignKey(Condition, on_delete=models.CASCADE)
    round = models.PositiveSmallIntegerField()  # From 1. 0 is a practice.
    seed = models.PositiveIntegerField()
    inputs = models.JSONField(default=list)
    ticks = models.PositiveIntegerField(default=0)
    robots = models.JSONField(default=list)  # The `Counts` of each.
    pairs = models.PositiveIntegerField(default=0)
    human_s = models.FloatField(default=0)
    total_s = models.FloatField(default=0)
    delays_ms = models.JSONField(default=list)  # Round trips, about one for each second.
    breaks = models.PositiveIntegerField(default=0)
    finished_at = models.DateTimeField(null=True)

    class Meta:
        ordering = ("pk",)

    def __str__(self) -> str:
        return f"Trial {self.pk}"


class Station(models.Model):
    """A process that may run participants' robots."""

    token_hash = models.CharField(max_length=64, unique=True)
    is_local = models.BooleanField(default=False)  # `thriftyweb up` runs it.
    created_at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return f"Station {self.pk}"

    @classmethod
    def issue_token(cls, is_local: bool = False) -> str:
        secret, token_hash = new_secret("tws_")
        cls.objects.create(token_hash=token_hash, is_local=is_local)
        return secret

    @classmethod
    def with_token(cls, secret: str) -> "Station | None":
        return cls.objects.filter(token_hash=hash_secret(secret)).first()

    @staticmethod
    def are_needed() -> bool:
        expected = Participant.objects.filter(study__job__state=Study.State.DONE, finished_at=None)
        return expected.exists()
