"""Brings demonstrations in from a file."""

from collections.abc import Sequence

from django.db import transaction

import thrifty.episode
from robots.tasks.spec import Task
from thriftyweb.training import jobs, store
from thriftyweb.training.models import Episode


@transaction.atomic
def import_demonstrations(task: Task, episodes: Sequence[thrifty.episode.Episode]) -> str:
    """Store the ones that are new, ask for training, and say what happened."""
    rows = store.add_episodes(task, episodes, Episode.Source.IMPORT)
    added = [row for row, is_new in rows if is_new]
    if added:
        jobs.request_training(task.name)
    report = f"Imported {len(added)} episodes ({sum(row.steps for row in added):,} steps)"
    known = len(rows) - len(added)
    return f"{report}; {known} were there already." if known else f"{report}."
