"""Puts episodes and policies into storage and the database, and reads them back."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import transaction
from django.utils import timezone

import thrifty.episode
from robots.tasks.description import shape_mismatch
from robots.tasks.spec import Task
from thrifty.arrays import Features
from thrifty.episode import Actor
from thrifty.episode_file import dump_episode, load_episode
from thrifty.errors import BadDataError
from thrifty.metrics import Tally
from thrifty.policy import Policy, dump_policy, load_policy
from thriftyweb.accounts.models import User
from thriftyweb.fleet.models import Robot
from thriftyweb.training import jobs
from thriftyweb.training.models import Episode, PolicyVersion

TALLY_COLUMNS = tuple(name for name in asdict(Tally()) if name not in ("episodes", "successes"))


def add_episodes(
    task: Task,
    episodes: Sequence[thrifty.episode.Episode],
    source: Episode.Source,
    robot: Robot | None = None,
    wants_training: bool = False,
) -> list[tuple[Episode, bool]]:
    """Store all or none. Returns each one's row, and whether it is new."""
    for episode in episodes:
        check_fit(task, episode)
    # Files first, so that the database is not locked while they are written.
    rows = [_row_for(task.name, episode, source, robot) for episode in episodes]
    with transaction.atomic():
        added = list(map(_add_row, rows, episodes))
        if wants_training and any(is_new for _, is_new in added):
            jobs.request_training(task.name)
    return added


def check_fit(task: Task, episode: thrifty.episode.Episode) -> None:
    found = episode.observations.shape[1:], episode.actions.shape[1]
    if found != (task.observation_shape, task.action_size):
        raise BadDataError(f"The episode {shape_mismatch(task, *found)}")
    if task.sees_images:
        states, named = episode.measurements.shape[1], sum(column.size for column in task.columns)
        if states != (named or states) or (task.pose and not named and states < 2):
            what = f"{named} numbers" if named else "the tool's x and y"
            raise BadDataError(f"An episode of {task.name} needs {what} as states.")


def _row_for(
    task: str, episode: thrifty.episode.Episode, source: Episode.Source, robot: Robot | None
) -> Episode:
    digest = digest_of(episode)
    return Episode.objects.filter(task=task, digest=digest).first() or Episode(
        **index_columns(episode),
        task=task,
        digest=digest,
        file=save_steps(task, digest, episode),
        source=source,
        robot=robot,
    )


def _add_row(row: Episode, episode: thrifty.episode.Episode) -> tuple[Episode, bool]:
    if row.pk:
        return row, False
    if known := Episode.objects.filter(task=row.task, digest=row.digest).first():
        transaction.on_commit(partial(default_storage.delete, row.file.name), robust=True)
        return known, False
    row.save()
    row.supervisors.add(*User.objects.filter(pk__in=np.unique(episode.users).tolist()))
    return row, True


def digest_of(episode: thrifty.episode.Episode) -> str:
    """In single precision, so that a copy of a dataset in float32 is known for the same one."""
    with np.errstate(over="ignore"):
        steps = np.hstack([episode.measurements, episode.actions]).astype("<f4") + 0  # No -0.
    pixels = episode.observations.tobytes() if episode.observations.ndim > 2 else b""
    return hashlib.sha256(steps.tobytes() + pixels).hexdigest()


def save_steps(task: str, digest: str, episode: thrifty.episode.Episode) -> str:
    """Return the file's name in storage."""
    name = f"{folder_of(task)}/episodes/{digest[:2]}/{digest}.safetensors"
    return default_storage.save(name, ContentFile(dump_episode(episode)))


def folder_of(task: str) -> str:
    return re.sub("[:/]", "-", task)[:60]


def index_columns(episode: thrifty.episode.Episode) -> dict[str, Any]:
    tally, now = asdict(Tally.of(episode)), timezone.now()
    return {name: tally[name] for name in TALLY_COLUMNS} | {
        "kind": episode.kind,
        "policy_version": episode.policy_version,
        "outcome": episode.outcome,
        "success": episode.success,
        "steps": len(episode),
        "scripted_steps": int((episode.actors == Actor.SCRIPT).sum()),
        "created_at": now,
        "minute": int(now.timestamp() // 60),
    }


def read_episode(row: Episode) -> thrifty.episode.Episode:
    with row.file.open("rb") as file:
        return load_episode(file.read())


@transaction.atomic
def add_policy(
    task: str, policy: Policy, last_episode_id: int, supervisor_steps: int, **provenance: Any
) -> PolicyVersion:
    """The first version is put to use at once; later ones wait for their evaluation."""
    newest = PolicyVersion.newest(task)
    version = newest.version + 1 if newest else 1
    name = f"{folder_of(task)}/policies/{version}.safetensors"
    return PolicyVersion.objects.create(
        task=task,
        version=version,
        file=default_storage.save(name, ContentFile(dump_policy(policy))),
        last_episode_id=last_episode_id,
        supervisor_steps=supervisor_steps,
        status=PolicyVersion.Status.EVALUATING if newest else PolicyVersion.Status.ACCEPTED,
        **provenance,
    )


def read_policy(row: PolicyVersion, features: Features | None) -> Policy:
    with row.file.open("rb") as file:
        return load_policy(file.read(), features)
