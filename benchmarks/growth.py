"""`make growth`: the time of a retraining with 1,000 stored episodes, and with 100,000."""

import argparse
import os
import time
from dataclasses import replace
from statistics import median
from tempfile import TemporaryDirectory

import django
import numpy as np
from django.conf import settings
from django.db import connection

from benchmarks.stack import DEPLOYMENT_VARIABLES
from thrifty.episode import Actor, Episode, Kind, Reason

SIZES = (1_000, 100_000)
LIMIT = 2  # The second may take this many times as long as the first.
REPEATS = 3
SIMULATED = 6
FILES = 100  # Of each sort. The history's episodes share them.


def _varied(episode: Episode, rng: np.random.Generator, driven_share: float) -> Episode:
    """Return a slightly moved copy of a demonstration, in which only the last part is driven."""
    first_driven = round((1 - driven_share) * len(episode))
    steps = np.arange(len(episode))
    moved = replace(episode, observations=rng.normal(episode.observations, 1e-4))
    if not first_driven:
        return moved
    return replace(
        moved,
        kind=Kind.ONLINE,
        actors=np.where(steps < first_driven, Actor.ROBOT, Actor.SCRIPT).astype(np.int8),
        reasons=np.where(steps == first_driven, Reason.NOVEL, Reason.NONE).astype(np.int8),
    )


def measure(driven_share: float) -> list[float]:
    """Print a row for each size, and return the median seconds of a retraining at each."""
    from benchmarks.history import TASK, add_history
    from robots.headless import HeadlessRunner
    from robots.tasks.peg_insertion import PEG_INSERTION
    from thriftyweb.launcher import installation
    from thriftyweb.training import jobs, models, store
    from worker.running import run_next

    installation.prepare()
    shown = list(HeadlessRunner(PEG_INSERTION).demonstrations(range(SIMULATED)))
    rng, policies = np.random.default_rng(0), models.PolicyVersion.objects

    def made(count: int, share: float) -> list[Episode]:
        return [_varied(shown[number % SIMULATED], rng, share) for number in range(count)]

    def retrain() -> tuple[float, float]:
        """Return the seconds of one training job, on the clock and of the processor."""
        [(row, _)] = store.add_episodes(PEG_INSERTION, made(1, 0.3), models.Episode.Source.ROBOT)
        jobs.request_training(TASK)
        started = time.perf_counter(), time.process_time()
        job = run_next("training")
        seconds = time.perf_counter() - started[0], time.process_time() - started[1]
        if not policies.filter(last_episode_id=row.pk).update(status="accepted"):
            raise SystemExit(f"The job made no version. {job and job.error}")
        return seconds

    store.add_episodes(PEG_INSERTION, made(30, 1), models.Episode.Source.IMPORT)
    retrain()  # The first starts from random weights, and makes rollouts.
    print("| Episodes | Driven in | Database, MB | Retraining, s | Of the processor, s |")
    medians = []
    for size in SIZES:
        missing = size - models.Episode.objects.count() - 2 * FILES
        add_history(missing, driven_share=driven_share, examples=made(FILES, 0) + made(FILES, 0.3))
        policies.filter(file="").update(status="held_back")  # These have no weights to go on from.
        driven = models.Episode.objects.filter(supervisor_steps__gt=0).count()
        wall_s, cpu_s = map(median, zip(*(retrain() for _ in range(REPEATS)), strict=True))
        connection.close()  # Folds the write-ahead log in.
        megabytes = (settings.THRIFTY_HOME / "db.sqlite3").stat().st_size / 1e6
        print(
            f"| {size:,} | {driven:,} | {megabytes:.0f} | {wall_s:.1f} | {cpu_s:.1f} |", flush=True
        )
        medians.append(wall_s)
    return medians


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--driven", type=float, default=0.2, help="the share of driven episodes")
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        for name in DEPLOYMENT_VARIABLES:
            os.environ.pop(name, None)
        os.environ |= {"THRIFTY_HOME": folder, "OMP_NUM_THREADS": "1"}
        os.environ["DJANGO_SETTINGS_MODULE"] = "thriftyweb.settings"
        django.setup()
        few_s, many_s = measure(options.driven)
    print(f"With {SIZES[1]:,} episodes it takes {many_s / few_s:.2f} times as long.")
    if many_s > LIMIT * few_s:
        raise SystemExit(f"The limit is {LIMIT}.")


if __name__ == "__main__":
    main()
