"""Checks an uploaded episode against what the server knows, since its robot may have a bug."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from robots.tasks import names
from robots.tasks.matching import in_task_order
from robots.tasks.spec import Task
from thrifty.episode import Episode, Kind, Reason
from thrifty.episode_file import check_trainable, episode_parts
from thrifty.errors import BadDataError
from thrifty.parts import row_size
from thriftyweb.fleet.models import Change, Lease, Mode, Robot
from thriftyweb.training import models, store

# A lease is granted a moment before the episode that it starts, and a robot's clock drifts.
CLOCK_SLACK = timedelta(minutes=1)


def vet(
    robot: Robot, task: Task, episode: Episode, began_at: datetime | None
) -> tuple[Episode, list[str]]:
    """Return the episode as it may be stored, and a sentence for each thing that was corrected.

    Raises `BadDataError` if it could break training. A claim that the server's records do not
    bear out is corrected and not refused, because the steps may still be a person's work.
    """
    episode = _in_task_order(task, episode)
    _check_form(task, episode)
    remarks = []
    leases = Lease.objects.filter(robot=robot, user__isnull=False)
    holders = [0, *leases.values_list("user", flat=True).distinct()] if episode.users.any() else [0]
    if not (held_a_lease := np.isin(episode.users, holders)).all():
        episode = replace(episode, users=np.where(held_a_lease, episode.users, 0))
        remarks.append(f"It named a driver who held no lease on {robot}. That name was left out.")
    is_for_training = episode.kind is not Kind.DEPLOYED
    if (
        robot.mode == Mode.DEPLOYED
        and is_for_training
        and not _may_teach(robot, task, episode, began_at)
    ):
        episode = replace(episode, kind=Kind.DEPLOYED)
        remarks.append(f"{robot} was deployed when this arrived, so it is not learnt from.")
    return episode, remarks


def _in_task_order(task: Task, episode: Episode) -> Episode:
    """A robot may have the task's numbers in another order, or under other names."""
    if not episode.parts:
        return episode
    if episode.origin:
        raise BadDataError("Only an imported episode has an origin.")
    if row_size(task.parts) not in (0, row_size(episode.parts)):
        return episode  # `check_fit` names both.
    try:
        return in_task_order(task, episode)
    except BadDataError as error:
        raise BadDataError(f"The episode {error}") from error


def _check_form(task: Task, episode: Episode) -> None:
    if episode.kind is Kind.ROLLOUT and not task.is_real:
        raise BadDataError("Only the worker makes rollouts of a simulated task.")
    for name, array in episode_parts(episode)[0].items():
        if array.dtype == np.float16:
            raise BadDataError(f"The episode's {name} cannot be of type {array.dtype}.")
    store.check_fit(task, episode)
    found = 0 if episode.states is None else episode.states.shape[1]
    if (wanted := _state_size(task, episode)) not in (None, found):
        raise BadDataError(
            f"The episode has {found} numbers as states, but {task.name} has {wanted}."
        )
    check_trainable(episode)
    is_unexplained = episode.supervised[0] and episode.reasons[0] == Reason.NONE
    if is_unexplained and episode.kind is not Kind.DEMONSTRATION:
        raise BadDataError("A supervisor took the first step, but the episode gives no reason why.")
    if not (episode.scene or "").translate(dict.fromkeys(b"\t\r\n")).isprintable():
        raise BadDataError("The episode's scene holds characters that are not text.")
    for video in episode.videos.values():
        video[0]  # Packets that are no video at all are refused now, and not when they are needed.


def _state_size(task: Task, episode: Episode) -> int | None:
    """Return how many numbers come with each observation, or None if that is not known yet."""
    if task.sees_images and task.columns:
        return 0 if episode.parts else sum(column.size for column in task.columns)
    if task.sees_images and not task.pose:
        return None  # Its robots measure more than the recordings that described it.
    if task.is_real and task.pose:
        return 2  # The tool's x and y.
    if not (task.name.startswith(names.ROBOSUITE) or (task.sees_images and task.pose)):
        return 0
    # Only the simulator knows. No robot's word is taken, or one with a bug could shut out the rest.
    own = models.Episode.objects.filter(
        task=task.name, kind=Kind.ROLLOUT, source=models.Episode.Source.WORKER
    )
    for row in own.order_by()[:1]:
        states = store.layout_of(row).entries.get("states")
        return states.shape[1] if states else 0
    return None


def _may_teach(robot: Robot, task: Task, episode: Episode, began_at: datetime | None) -> bool:
    """Whether a deployed robot's episode is a demonstration, or dates from when it was training."""
    drivers = np.unique(episode.users[episode.users != 0]).tolist()
    leases = Lease.objects.filter(robot=robot, user__in=drivers)
    if began_at:
        leases = leases.exclude(ended_at__lt=began_at - CLOCK_SLACK)
    if episode.kind is Kind.DEMONSTRATION:
        is_at_console = task.is_real and not drivers  # Whoever sits there needs no lease.
        return is_at_console or leases.filter(purpose="demonstration").exists()
    deployment = Change.objects.filter(robot=robot, field="mode").first()
    if not (deployment and began_at and began_at < deployment.at):
        return False
    return leases.filter(started_at__lt=deployment.at).exists()
