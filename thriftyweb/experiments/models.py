from pathlib import Path

from django.conf import settings
from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models

from robots.tasks import DEFAULT_TASK, TASKS
from thrifty.algorithms import Algorithm
from thrifty.config import PRESETS
from thrifty.metrics import success_interval
from thriftyweb.fleet.alpha import AlphaField
from thriftyweb.fleet.models.robot import DEFAULT_ALPHA
from thriftyweb.jobs.models import WithJob

MAX_STEPS = 100_000


def algorithm_choices() -> list[tuple[str, str]]:
    return [(algorithm.value, algorithm.label) for algorithm in Algorithm]


def preset_choices() -> list[tuple[str, str]]:
    return [(name, name) for name in PRESETS]


def simulated_tasks() -> list[tuple[str, str]]:
    return [(task.name, task.title) for task in TASKS.values() if not task.is_real]


class Experiment(WithJob):
    """One headless run with a scripted supervisor. It never touches a live robot's policy."""

    class Demonstrations(models.TextChoices):
        SCRIPT = "script", "New ones by the script"
        STORED = "stored", "Those stored for the task"

    task = models.CharField(max_length=100, choices=simulated_tasks, default=DEFAULT_TASK)
    algorithm = models.CharField(
        max_length=32, choices=algorithm_choices, default=Algorithm.THRIFTY.value
    )
    preset = models.CharField(max_length=32, choices=preset_choices, default="default")
    demonstrations = models.CharField(
        max_length=16, choices=Demonstrations, default=Demonstrations.SCRIPT
    )
    alpha = AlphaField("α", default=DEFAULT_ALPHA)
    seed = models.PositiveIntegerField(default=0, validators=[MaxValueValidator(2**31 - 1)])
    steps = models.PositiveIntegerField(
        "online steps",
        null=True,
        blank=True,
        validators=[MinValueValidator(1), MaxValueValidator(MAX_STEPS)],
    )
    # The stored demonstrations when it was started, so that it resumes with the same ones.
    episode_ids = models.JSONField(default=list, blank=True)
    result = models.JSONField(null=True, blank=True)  # As result.json.
    curve = models.JSONField(null=True, blank=True)

    def __str__(self) -> str:
        return f"Experiment {self.pk}"

    @property
    def folder(self) -> Path:
        return Path(settings.THRIFTY_HOME, "experiments", str(self.pk))

    @property
    def uses_alpha(self) -> bool:
        return Algorithm(self.algorithm).uses_alpha

    @property
    def auto_interval(self) -> tuple[float, float] | None:
        result = self.result
        return result and success_interval(result["auto_successes"], result["auto_episodes"])
