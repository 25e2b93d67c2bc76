"""Replaces the action bounds that an import guessed with those of the task's first robot.

Stored actions are shares of the task's range, in the task's order of columns, so every episode has
to be written again. A robot proposes its bounds and its order, and waits. The worker writes new
files, and then switches the episodes, the task and its policies over in one transaction.
"""

import time
from dataclasses import replace

import msgspec
import numpy as np
from django.core.files.storage import default_storage
from django.db import transaction

import thrifty.episode
from robots.datasets.fitting import OVERSHOOT, far_outside
from robots.tasks import names
from robots.tasks.matching import action_order
from robots.tasks.spec import ActionRange, Task
from thrifty.arrays import Ints
from thrifty.errors import BadDataError
from thrifty.learning.progress import Progress
from thriftyweb.fleet import changes
from thriftyweb.fleet.models import Robot
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.models import Job
from thriftyweb.storage import delete_on_commit
from thriftyweb.training import jobs, store
from thriftyweb.training.models import WORKER, Episode, TaskState
from thriftyweb.training.policies import versions
from thriftyweb.training.tasks import catalog

REFUSAL_LIFE_S = 60  # The same bounds are then tried again, as the cause may have been mended.


class Proposal(msgspec.Struct, frozen=True):
    robot: int
    bounds: ActionRange
    refusal: str = ""
    refused_at: float = 0  # [s since 1970]
    action_names: tuple[str, ...] = ()  # In the order of the bounds.

    def refuses(self, bounds: ActionRange) -> bool:
        return self.bounds == bounds and time.time() < self.refused_at + REFUSAL_LIFE_S


def are_guessed(state: TaskState) -> bool:
    """Whether only imports have described the task, and no robot has ever worked on it."""
    if not state.task.startswith(names.DATASET) or state.described_by_id or state.admitted:
        return False
    connected = Robot.objects.filter(task=state.task).exclude(process=None)
    recorded = Episode.with_deleted.filter(task=state.task, source=Episode.Source.ROBOT)
    return not (connected.exists() or recorded.exists())


def proposal_of(state: TaskState) -> Proposal | None:
    return msgspec.convert(state.proposed_bounds, Proposal | None)


def propose(robot: Robot, bounds: ActionRange, action_names: tuple[str, ...] = ()) -> None:
    """Ask the worker to adopt the bounds, unless it is already at work on a proposal."""
    waiting = proposal_of(TaskState.of(robot.task))
    if not waiting or waiting.refusal or not jobs.is_training(robot.task):
        with transaction.atomic():
            _save(robot.task, Proposal(robot.pk, bounds, action_names=action_names))
            jobs.request_training(robot.task)


def adopt_proposal(job: Job, progress: Progress) -> None:
    """Carry out the task's proposal, or refuse it. No training of the task runs meanwhile."""
    proposal = proposal_of(TaskState.of(job.task))
    if not proposal or proposal.refusal:
        return
    task = catalog.known_task(job.task)
    converted: dict[str, Episode] = {}  # By the name of the file that it replaces.
    try:
        while True:  # An import may add episodes meanwhile.
            rows = list(Episode.with_deleted.filter(task=task.name))
            for number, row in enumerate(rows):
                progress("Converting episodes to the robot’s bounds", number / len(rows))
                if (old_file := row.file.name or "") not in converted:
                    converted[old_file] = _converted(row, task, proposal)
            if _switch_over(job, task, proposal, converted):
                return
    except (BadDataError, OSError) as error:
        _save(
            task.name, msgspec.structs.replace(proposal, refusal=str(error), refused_at=time.time())
        )
    finally:
        in_use = Episode.with_deleted.filter(task=task.name).values_list("file", flat=True)
        for file in {*converted, *(row.file.name for row in converted.values())}.difference(in_use):
            default_storage.delete(file or "")


def digest_without_actions(episode: thrifty.episode.Episode) -> str:
    return store.digest_of(replace(episode, actions=np.zeros_like(episode.actions)))


def _converted(row: Episode, task: Task, proposal: Proposal) -> Episode:
    """Write the episode to a new file, and return its row, which is not saved yet."""
    try:
        episode = store.read_episode(row)
    except BadDataError as error:
        raise BadDataError(f"{row} cannot be read. {error}") from error
    order, new = _order(task, proposal), proposal.bounds
    native = task.actions.to_native(episode.actions)[:, order]
    if (outside := far_outside(native, new, OVERSHOOT)).any():
        step, column = np.argwhere(outside)[0]
        name = (proposal.action_names or range(1, len(order) + 1))[column]
        raise BadDataError(
            f"{row} has {native[step, column]:g} in column {name} of an action, where the"
            f" robot takes {new.low[column]:g} to {new.high[column]:g}. Check that they use the"
            " same units, and the same order of columns."
            + (" It is deleted: purge it under Episodes → Deleted." if row.deletion_id else "")
        )
    episode = replace(episode, actions=np.clip(new.to_unit(native), -1, 1))
    if episode.action_names:
        episode = replace(episode, action_names=proposal.action_names or episode.action_names)
    if (recorded := episode.native_actions) is not None:
        episode = replace(episode, native_actions=recorded[:, order])
    if (proposed := episode.proposed_actions) is not None:
        proposed = new.to_unit(task.actions.to_native(proposed)[:, order])
        episode = replace(episode, proposed_actions=proposed)
    row.digest_without_actions = digest_without_actions(episode)
    row.file = store.save_steps(row.task, store.digest_of(episode), episode)
    return row


def _order(task: Task, proposal: Proposal) -> Ints:
    return action_order(proposal.action_names, task.action_names, task.action_size)


def _adopted(task: Task, proposal: Proposal) -> Task:
    order = _order(task, proposal)
    return replace(
        task,
        action_range=proposal.bounds,
        action_names=proposal.action_names or task.action_names,
        action_kinds=tuple(task.action_kinds[at] for at in order) if task.action_kinds else (),
        axes=tuple(task.axes[at] for at in order),
    )


@transaction.atomic
def _switch_over(job: Job, task: Task, proposal: Proposal, converted: dict[str, Episode]) -> bool:
    """Return False, and change nothing, if some episode has not been converted yet."""
    state = TaskState.of(task.name)
    if not lifecycle.owns(job) or proposal_of(state) != proposal:
        return True
    if not are_guessed(state):  # Another robot has confirmed the guess.
        _save(task.name, None)
        return True
    files = list(Episode.with_deleted.filter(task=task.name).values_list("file", flat=True))
    if not converted.keys() >= set(files):
        return False
    Episode.with_deleted.bulk_update(
        [converted[file] for file in files], ["file", "digest_without_actions"], batch_size=500
    )
    state.description = catalog.as_stored(_adopted(task, proposal))
    state.admitted, state.proposed_bounds = [proposal.robot], None
    state.data_revision += 1
    state.save()
    cause = "It was trained for the action bounds that an import guessed, not the robot’s."
    delete_on_commit(versions.withdraw_all(task.name, cause))
    changes.record(WORKER, task.name, "action bounds", task.actions, proposal.bounds)
    return True


def _save(task: str, proposal: Proposal | None) -> None:
    TaskState.objects.filter(task=task).update(proposed_bounds=msgspec.to_builtins(proposal))
