"""Runs an experiment that was started in the browser."""

import shutil

from django.db import transaction

from thrifty.learning.progress import Progress
from thriftyweb.experiments import models
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.models import Job
from thriftyweb.training.episodes import trimming
from worker.experiment.run import Experiment
from worker.experiment.settings import choose_settings


def run_experiment(job: Job, progress: Progress) -> None:
    row = models.Experiment.objects.get(job=job)
    settings = choose_settings(
        task=row.task,
        algorithm=row.algorithm,
        preset=row.preset,
        seed=row.seed,
        alpha=row.alpha,
        steps=row.steps,
    )
    demonstrations = trimming.read_all(row.episode_ids)
    stored = models.Experiment.objects.filter(pk=row.pk)
    try:
        result = Experiment(settings, demonstrations, row.folder, progress).run()
    finally:
        if not stored.exists():  # It was deleted while it ran.
            shutil.rmtree(row.folder, ignore_errors=True)
    curve = result.pop("curve")
    with transaction.atomic():
        if lifecycle.finish(job):
            stored.update(result=result, curve=curve)
