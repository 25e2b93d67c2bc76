"""Puts episodes and policies into storage and the database, and reads them back."""

import hashlib
from collections.abc import Sequence

import numpy as np
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import transaction

import thrifty.episode
from robots.tasks import get_task
from robots.tasks.spec import Task
from thrifty.episode import Actor
from thrifty.episode_file import dump_episode, load_episode
from thrifty.errors import BadDataError
from thrifty.policy import Policy, dump_policy, load_policy
from thriftyweb.accounts.models import User
from thriftyweb.fleet.models import Robot
from thriftyweb.training.models import Episode, PolicyVersion


@transaction.atomic
def add_episodes(
    task: Task,
    episodes: Sequence[thrifty.episode.Episode],
    source: Episode.Source,
    robot: Robot | None = None,
) -> list[tuple[Episode, bool]]:
    """Store all or none. Returns each one's row, and whether it is new."""
    for episode in episodes:
        found = episode.observations.shape[1], episode.actions.shape[1]
        if found != (expected := (task.observation_size, task.action_size)):
            raise BadDataError(
                f"The observation and action sizes are {found}, but {task.name} has {expected}."
            )
    return [_add_episode(task.name, episode, source, robot) for episode in episodes]


def _add_episode(
    task: str, episode: thrifty.episode.Episode, source: Episode.Source, robot: Robot | None
) -> tuple[Episode, bool]:
    steps = np.hstack([episode.observations, episode.actions]).astype("<f8")
    digest = hashlib.sha256(steps.tobytes()).hexdigest()
    if known := Episode.objects.filter(task=task, digest=digest).first():
        return known, False
    name = f"{task}/episodes/{digest[:2]}/{digest}.safetensors"
    row = Episode.objects.create(
        task=task,
        digest=digest,
        file=default_storage.save(name, ContentFile(dump_episode(episode))),
        kind=episode.kind,
        source=source,
        robot=robot,
        policy_version=episode.policy_version,
        outcome=episode.outcome,
        steps=len(episode),
        supervisor_steps=int(episode.supervised.sum()),
        scripted_steps=int((episode.actors == Actor.SCRIPT).sum()),
        interventions=episode.interventions,
    )
    row.supervisors.set(User.objects.filter(pk__in=np.unique(episode.users).tolist()))
    return row, True


def read_episode(row: Episode) -> thrifty.episode.Episode:
    with row.file.open("rb") as file:
        return load_episode(file.read())


@transaction.atomic
def add_policy(
    task: str, policy: Policy, last_episode_id: int, supervisor_steps: int
) -> PolicyVersion:
    newest = PolicyVersion.newest(task)
    version = newest.version + 1 if newest else 1
    name = f"{task}/policies/{version}.safetensors"
    return PolicyVersion.objects.create(
        task=task,
        version=version,
        file=default_storage.save(name, ContentFile(dump_policy(policy))),
        last_episode_id=last_episode_id,
        supervisor_steps=supervisor_steps,
    )


def read_policy(row: PolicyVersion) -> Policy:
    with row.file.open("rb") as file:
        return load_policy(file.read(), get_task(row.task).features)
