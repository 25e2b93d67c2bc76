"""Runs an experiment that was started in the browser."""

from thrifty.learning.progress import Progress
from thriftyweb.experiments import models, runs
from thriftyweb.training import store
from thriftyweb.training.models import Episode
from worker.experiment.run import Experiment
from worker.experiment.settings import choose_settings


def run_experiment(row: models.Experiment, progress: Progress) -> None:
    settings = choose_settings(
        task=row.task,
        algorithm=row.algorithm,
        preset=row.preset,
        seed=row.seed,
        alpha=row.alpha,
        steps=row.steps,
    )
    demonstrations = list(map(store.read_episode, Episode.objects.filter(pk__in=row.episode_ids)))
    result = Experiment(settings, demonstrations, row.folder, progress).run()
    curve = result.pop("curve")
    runs.update(row, state=runs.State.DONE, fraction=1, result=result, curve=curve)
