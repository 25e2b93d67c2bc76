"""`make growth`: storage and the time of a retraining, with the usual data and ten times that."""

import os
import time
from dataclasses import replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import django
import numpy as np
from django.db import connection

from benchmarks.stack import DEPLOYMENT_VARIABLES

USUAL_EPISODES = 150  # About those of one of the paper's experiments.
REPEATS = 3


def measure(home: Path) -> None:
    from robots.headless import HeadlessRunner
    from robots.tasks.peg_insertion import PEG_INSERTION
    from thrifty.episode import Kind
    from thriftyweb.launcher import installation
    from thriftyweb.training import jobs, store
    from thriftyweb.training.models import Episode, Job, PolicyVersion
    from worker.tasks import evaluate_task, retrain_task

    installation.prepare()
    shown, rng = (
        list(HeadlessRunner(PEG_INSERTION).demonstrations(range(10))),
        np.random.default_rng(0),
    )

    def add(count: int) -> None:
        """Driven from start to end, so that every step is trained on."""
        for number in range(count):
            old = shown[number % len(shown)]
            moved = old.observations + rng.normal(0, 1e-4, old.observations.shape)
            new = replace(old, observations=moved, kind=Kind.ONLINE)
            store.add_episodes(PEG_INSERTION, [new], Episode.Source.ROBOT)

    def retraining_s() -> float:
        add(1)
        started = time.perf_counter()
        retrain_task(jobs.request_training(PEG_INSERTION.name).pk)
        seconds = time.perf_counter() - started
        evaluate_task(Job.objects.get(state=Job.State.QUEUED, queue=Job.Queue.EVALUATION).pk)
        return seconds

    print("| Episodes | Episode files, MB | Database, MB | One version, MB | Retraining, s |")
    for count in (USUAL_EPISODES, 10 * USUAL_EPISODES):
        add(count - Episode.objects.count())
        retraining_s()  # The first starts from random weights, and makes rollouts.
        seconds = median(retraining_s() for _ in range(REPEATS))
        files = sum(row.file.size for row in Episode.objects.all())
        connection.close()  # Folds the write-ahead log in.
        sizes = (
            files,
            (home / "db.sqlite3").stat().st_size,
            PolicyVersion.objects.latest("pk").file.size,
        )
        print(f"| {count:,} |", *(f"{size / 1e6:.2f} |" for size in sizes), f"{seconds:.1f} |")


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        for name in DEPLOYMENT_VARIABLES:
            os.environ.pop(name, None)
        os.environ |= {"THRIFTY_HOME": folder, "OMP_NUM_THREADS": "1"}
        os.environ["DJANGO_SETTINGS_MODULE"] = "thriftyweb.settings"
        django.setup()
        measure(Path(folder))
