"""Puts episodes and policies into storage and the database, and reads them back."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import msgspec
import numpy as np
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import transaction
from django.utils import timezone
from numpy.typing import NDArray

import thrifty.episode
from robots.tasks.description import shape_mismatch
from robots.tasks.matching import listed
from robots.tasks.spec import Task
from thrifty import archive, episode_file, mapped
from thrifty.arrays import Features
from thrifty.episode import Actor, Outcome
from thrifty.errors import BadDataError
from thrifty.metrics import Tally
from thrifty.parts import number_parts, row_size
from thrifty.policy import Policy, dump_policy, load_policy
from thrifty.view import PRETRAINED
from thrifty.vision import IMAGE_SHAPE
from thriftyweb.accounts.models import User
from thriftyweb.fleet.models import Robot
from thriftyweb.storage import as_file, delete_on_commit, read_range
from thriftyweb.training import jobs
from thriftyweb.training.models import Episode, PolicyVersion

TALLY_COLUMNS = tuple(name for name in asdict(Tally()) if name not in ("episodes", "successes"))
_ROUNDING = 1e-4  # An action this near the proposed one is that action.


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
    if episode.parts:
        _check_parts(task, episode)
        return
    found = episode.observations.shape[1:], episode.actions.shape[1]
    if found != (task.observation_shape, task.action_size):
        raise BadDataError(f"The episode {shape_mismatch(task, *found)}")
    if task.sees_images:
        states, named = episode.measurements.shape[1], sum(column.size for column in task.columns)
        if states != (named or states) or (task.pose and not named and states < 2):
            what = f"{named} numbers" if named else "the tool's x and y"
            raise BadDataError(f"An episode of {task.name} needs {what} as states.")
    elif episode.measurements.shape[1] < task.observation_size:
        found_size = episode.measurements.shape[1]
        raise BadDataError(
            f"The episode has {found_size} numbers as states, which must begin with the "
            f"{task.observation_size} of the observation."
        )


def _check_parts(task: Task, episode: thrifty.episode.Episode) -> None:
    """It must have the task's numbers and actions. Its cameras may be any."""
    if (size := episode.actions.shape[1]) != task.action_size:
        raise BadDataError(f"The episode's action has {size} columns, not {task.action_size}.")
    ours, theirs = (number_parts(each.parts) for each in (task, episode))
    if row_size(ours) != row_size(theirs):
        raise BadDataError(f"The episode observes {listed(theirs):.400}, not {listed(ours):.400}.")
    if episode.measurements.shape[1] < (fewest := row_size(ours) or (2 if task.pose else 0)):
        raise BadDataError(f"An episode of {task.name} needs {fewest} numbers or more as states.")


def _row_for(
    task: str, episode: thrifty.episode.Episode, source: Episode.Source, robot: Robot | None
) -> Episode:
    digest = digest_of(episode)
    return Episode.with_deleted.filter(task=task, digest=digest).first() or Episode(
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
    if known := Episode.with_deleted.filter(task=row.task, digest=row.digest).first():
        delete_on_commit([row.file.name])
        return known, False
    row.save()
    row.supervisors.add(*drivers_of(episode))
    return row, True


def drivers_of(episode: thrifty.episode.Episode) -> list[int]:
    """Return the ids of the accounts that drove in the episode."""
    named = [user for user in np.unique(episode.users).tolist() if user]
    accounts = User.objects.filter(pk__in=named)
    return list(accounts.values_list("pk", flat=True)) if named else []


def digest_of(episode: thrifty.episode.Episode) -> str:
    """In single precision, so that a copy of a dataset in float32 is known for the same one."""
    digest, measurements = hashlib.sha256(), episode.measurements
    for rows in mapped.row_slices(measurements, episode.actions):
        with np.errstate(over="ignore"):
            steps = np.hstack([measurements[rows], episode.actions[rows]]).astype("<f4")
        digest.update((steps + 0).tobytes())  # Adding zero turns -0 into 0.
    for picture in _identifying_pictures(episode):
        digest.update(picture.tobytes())
    return digest.hexdigest()


def _identifying_pictures(episode: thrifty.episode.Episode) -> Iterator[NDArray[Any]]:
    """Yield what format 1 stored as pictures, so that an episode has one digest in both formats.

    Other videos change a little when they are exported, so they count only if nothing else was
    measured.
    """
    seen, videos = episode.observations, list(episode.videos.values())
    if seen.dtype == np.uint8:
        yield from (seen[rows] for rows in mapped.row_slices(seen))
    elif [video.coding.shape for video in videos] == [IMAGE_SHAPE]:
        yield from videos[0].take(slice(len(episode)))
    elif not episode.measurements.size:
        yield from (video[0] for video in videos)


def save_steps(task: str, digest: str, episode: thrifty.episode.Episode) -> str:
    """Return the file's name in storage."""
    content = as_file(episode_file.stream_episode(episode))
    return default_storage.save(file_name(task, digest), content)


def file_name(task: str, digest: str) -> str:
    return f"{folder_of(task)}/episodes/{digest[:2]}/{digest}.safetensors"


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
        "cameras": list(episode.videos) if episode.parts else None,
        "checkpoint": episode.checkpoint,
        "corrected_steps": _corrected_steps(episode),
        "created_at": now,
        "minute": int(now.timestamp() // 60),
    }


def _corrected_steps(episode: thrifty.episode.Episode) -> int:
    """Count the robot's steps whose action is not the one that the lab's policy proposed."""
    if not episode.checkpoint or episode.proposed_actions is None:
        return 0
    differs = (np.abs(episode.actions - episode.proposed_actions) > _ROUNDING).any(axis=1)
    return int((differs & ~episode.supervised).sum())


def read_episode(row: Episode) -> thrifty.episode.Episode:
    """Return the episode, with its outcome as last marked. A long one is mapped, and read-only."""
    with row.file.open("rb") as file:
        data = mapped.contents(file)
    is_mapped = not isinstance(data, bytes)
    episode = (
        episode_file.view_episode(data) if is_mapped else episode_file.load_episode(bytes(data))
    )
    # A file never changes, so marking an hour's episode costs no more than marking a short one.
    is_marked_since = episode.outcome != row.outcome
    return replace(episode, outcome=Outcome(row.outcome)) if is_marked_since else episode


def reader_of(row: Episode) -> archive.ReadRange:
    return partial(read_range, row.file.name or "")


def layout_of(row: Episode) -> archive.Layout:
    return episode_file.read_layout(reader_of(row))


@transaction.atomic
def add_policy(
    task: str,
    policy: Policy,
    last_episode_id: int,
    supervisor_steps: int,
    plain_policy: Policy | None = None,
    **provenance: Any,
) -> PolicyVersion:
    """The first version is put to use at once; later ones wait for their evaluation."""
    newest = PolicyVersion.newest(task)
    version = PolicyVersion.next_number(task)

    def saved(each: Policy, suffix: str) -> str:
        name = f"{folder_of(task)}/policies/{version}{suffix}.safetensors"
        return default_storage.save(name, ContentFile(dump_policy(each)))

    return PolicyVersion.objects.create(
        task=task,
        version=version,
        file=saved(policy, ""),
        view=msgspec.to_builtins(policy.view),
        plain_file=saved(plain_policy, "-plain") if plain_policy else "",
        checkpoint=policy.checkpoint,
        has_correction=policy.correction is not None,
        last_episode_id=last_episode_id,
        supervisor_steps=supervisor_steps,
        status=PolicyVersion.Status.EVALUATING if newest else PolicyVersion.Status.ACCEPTED,
        **provenance,
    )


def read_policy(row: PolicyVersion, features: Features | None, plain: bool = False) -> Policy:
    """With `plain`, read the version's policy for released robots, if it has one of its own."""
    with (row.plain_file if plain and row.plain_file else row.file).open("rb") as file:
        return load_policy(file.read(), features)


def encoder_file(encoder: str) -> str:
    return f"encoders/{encoder}-{PRETRAINED[encoder].digest}.safetensors"
