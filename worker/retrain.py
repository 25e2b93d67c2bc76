"""The training job, which makes a task's next policy version from its stored episodes."""

import logging
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace

from django.db import transaction
from django.db.models import Sum

import thrifty.episode
from robots.tasks.spec import Task
from thrifty.config import Config
from thrifty.episode import Kind
from thrifty.errors import BadDataError
from thrifty.learning._correction import with_stand_ins
from thrifty.learning.data import teaches
from thrifty.learning.device import device
from thrifty.learning.learner import learn
from thrifty.learning.losses import measure_losses
from thrifty.learning.progress import Progress
from thrifty.networks import Ensemble
from thrifty.policy import Policy
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.models import Job
from thriftyweb.training import jobs, store
from thriftyweb.training.models import Episode, PolicyVersion, TaskState
from thriftyweb.training.policies import checkpoints, versions
from thriftyweb.training.policies.compatibility import Members, view_of
from thriftyweb.training.policies.retention import delete_old_weights
from thriftyweb.training.tasks import bounds, catalog
from thriftyweb.training.tasks.runnable import runnable_task
from worker import quick_start
from worker.evaluate import can_evaluate
from worker.heartbeat import StoppedError
from worker.seeing import Seeing, next_seeing
from worker.simulators import config_for, runner_for
from worker.training_data import read_training_data

logger = logging.getLogger(__name__)

# A few steps from the last weights cannot absorb new demonstrations beyond this share of the data.
FRESH_START_SHARE = 0.25


def run_training(job: Job, progress: Progress) -> str:
    if not catalog.find_task(job.task):
        return "There was nothing to train, as the task's first robot has yet to connect."
    progress("Reading episodes", 0)
    report = retrain(job, runnable_task(job.task), progress)
    delete_old_weights(job.task)
    return report


def retrain(job: Job, task: Task, progress: Progress) -> str:
    """Train and store the next version if one is needed, and return a report."""
    if TaskState.of(task.name).proposed_bounds:
        bounds.adopt_proposal(job, progress)
        task = runnable_task(task.name)
    checkpoint, unwatched = _checkpoints(task)
    is_owed_demonstrations = quick_start.missing_demonstrations(task, config_for(task)) > 0
    if jobs.is_up_to_date(task.name, unwatched) and not is_owed_demonstrations:
        return "The newest version had seen every episode already."
    revision = TaskState.of(task.name).data_revision
    seeing = next_seeing(task)
    config, base = config_for(task, seeing.view), versions.newest_to_build_on(task.name)
    quick_config = quick_start.first_stage(task, config)
    config = quick_config or config
    _add_scripted_demonstrations(task, config, progress)
    if base and not _can_go_on_from(base, revision):
        base = None
    is_same_view = base and view_of(base) == seeing.view
    data = read_training_data(seeing, config, progress, is_update=bool(is_same_view))
    episodes, supervisor_steps = data.episodes, data.supervisor_steps
    examples = _as_examples(episodes, checkpoint, config)
    if not any(map(teaches, examples)):
        if taught := [row for row in data.skipped if row.supervisor_steps]:
            raise BadDataError(f"{taught[0]} is skipped, and no other teaches. {taught[0].fault}")
        if not (task.make_env and task.script):
            return "There is no demonstration or success to learn from yet."
    fresh: list[thrifty.episode.Episode] = []

    def collect_rollouts(ensemble: Ensemble, count: int) -> list[thrifty.episode.Episode]:
        if not task.runs_unwatched:
            return []  # There are only the episodes that people have judged.
        count = min(count, config.live_rollouts)
        rollouts = runner_for(task, seeing.view).rollouts(ensemble, _seeds(count))
        stored = _stored(task, rollouts, count, "Trying the policy with no help", progress)
        fresh.extend(seeing.episode(row, episode, lambda: None) for row, episode in stored)
        return fresh

    policy = learn(
        episodes,
        features=task.features,
        pose=task.pose,
        config=config,
        previous=store.read_policy(base, task.features) if base and is_same_view else None,
        collect_rollouts=collect_rollouts,
        seed=job.pk,
        progress=progress,
        view=seeing.view,
        parts=task.parts,
        checkpoint=checkpoint,
        action_kinds=task.action_kinds,
    )
    remark, current = seeing.remark, versions.newest_accepted(task.name)
    if policy.correction and checkpoints.is_correction_withdrawn(current, checkpoint):
        policy = replace(policy, correction=None)
        remark = f"{remark} Its correction stays rolled back until someone helps again.".strip()
    plain_policy = None
    if seeing.view and Members.of(task.name).released:
        plain_examples = _as_examples(_plain_episodes(task, progress), checkpoint, config)
        plain_policy = _plain_policy(job, task, base, plain_examples, progress)
    elif not seeing.view and policy.format_version > 1:  # It is cheap, so it is always ready.
        plain_policy = _plain_policy(job, task, base, examples + fresh, progress)
    settings_used = {name: value for name, value in asdict(config).items() if name != "experiment"}
    provenance = {
        "data_revision": revision,
        "based_on": base.version if base and is_same_view else None,
        "remark": remark,
        "encoder_file": seeing.share_weights(),
        "data": data.describe(task.name, len(fresh)),
        "settings": settings_used | {"seed": job.pk},
        "losses": measure_losses(policy, examples + fresh, task.pose, config),
    }
    with transaction.atomic():
        if not lifecycle.owns(job):
            raise StoppedError
        row = store.add_policy(
            task.name, policy, data.rows[-1].pk, supervisor_steps, plain_policy, **provenance
        )
        if can_evaluate(task, row):
            jobs.request_evaluation(task.name)
        else:  # It must not wait behind the evaluation of another task.
            versions.judge(row.pk, 0, 0)
        if quick_config:
            jobs.request_training(task.name)
    place = "" if device().type == "cpu" else ", on the GPU"
    report = f"Trained {row} on {supervisor_steps:,} supervisor steps{place}."
    logger.info(report)
    return report


def _checkpoints(task: Task) -> tuple[str, str]:
    """Return the checkpoint to train for, and a newer one that has yet to be watched, or ""."""
    config = config_for(task)
    if not (newest := checkpoints.in_use(task.name)):
        return "", ""
    if not config.practice:
        logger.warning("No version is made for %s, since that takes the preset `default`.", newest)
        return "", ""
    if checkpoints.is_watched(task.name, newest, config.correction.watched_episodes):
        return newest, ""
    current = versions.newest_to_build_on(task.name)
    return current.checkpoint if current else "", newest


def _as_examples(
    episodes: list[thrifty.episode.Episode], checkpoint: str, config: Config
) -> list[thrifty.episode.Episode]:
    """Return the episodes as `learn` takes them: a lab's successes stand in for demonstrations."""
    return with_stand_ins(episodes, config.correction.watched_episodes) if checkpoint else episodes


def _plain_episodes(task: Task, progress: Progress) -> list[thrifty.episode.Episode]:
    return read_training_data(Seeing(task), config_for(task), progress, notes_faults=False).episodes


def _plain_policy(
    job: Job,
    task: Task,
    base: PolicyVersion | None,
    episodes: list[thrifty.episode.Episode],
    progress: Progress,
) -> Policy | None:
    """Train a second policy, in format 1, for the robots that can load no other."""
    if not any(map(teaches, episodes)):
        return None
    return learn(
        episodes,
        features=task.features,
        pose=task.pose,
        config=replace(config_for(task), relational=None),
        previous=store.read_policy(base, task.features, plain=True) if base else None,
        collect_rollouts=lambda *_: [],  # Those of the first policy are among the episodes.
        seed=job.pk,
        progress=progress,
    )


def _add_scripted_demonstrations(task: Task, config: Config, progress: Progress) -> None:
    """Store each as it is made, so that a job that was cut short goes on where it stopped."""
    if count := quick_start.missing_demonstrations(task, config):
        logger.info("Making %s demonstrations with the scripted supervisor.", count)
        episodes = runner_for(task, None).demonstrations(_seeds(count))
        list(_stored(task, episodes, count, "Making scripted demonstrations", progress))


def _stored(
    task: Task,
    episodes: Iterable[thrifty.episode.Episode],
    count: int,
    stage: str,
    progress: Progress,
) -> Iterator[tuple[Episode, thrifty.episode.Episode]]:
    progress(stage, 0)
    for number, episode in enumerate(episodes, start=1):
        [(row, _)] = store.add_episodes(task, [episode], Episode.Source.WORKER)
        progress(stage, number / count)
        yield row, episode


def _can_go_on_from(policy: PolicyVersion, data_revision: int) -> bool:
    if policy.data_revision != data_revision:
        return False  # Its weights remember what has been excluded since.
    new = Episode.trainable(policy.task).filter(
        kind=Kind.DEMONSTRATION, pk__gt=policy.last_episode_id
    )
    new_steps: int = new.aggregate(total=Sum("steps", default=0))["total"]
    return new_steps <= FRESH_START_SHARE * (new_steps + policy.supervisor_steps)


def _seeds(count: int) -> list[int]:
    return [secrets.randbits(32) for _ in range(count)]
