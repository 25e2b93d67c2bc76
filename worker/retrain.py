"""What a job does: from the stored episodes to the next policy version."""

import logging
import secrets
from collections.abc import Iterable, Iterator
from functools import cache

from django.conf import settings
from django.db import transaction
from django.db.models import Q, Sum

import thrifty.episode
from robots.headless import HeadlessRunner
from robots.tasks import get_task
from robots.tasks.spec import Task
from thrifty.config import Config
from thrifty.episode import Kind
from thrifty.learning.learner import learn
from thrifty.learning.progress import Progress
from thrifty.networks import Ensemble
from thriftyweb.training import jobs, store
from thriftyweb.training.models import Episode, Job, PolicyVersion

logger = logging.getLogger(__name__)

# A few steps from the last weights cannot absorb new demonstrations beyond this share of the data.
FRESH_START_SHARE = 0.25


def retrain(job: Job, progress: Progress) -> None:
    task, config = get_task(job.task), settings.THRIFTY_CONFIG
    if jobs.is_up_to_date(task.name):
        jobs.finish(job)
        return
    newest = PolicyVersion.newest(task.name)
    if not newest:
        _add_scripted_demonstrations(task, config, progress)
    rows = _training_rows(task.name, config)

    def collect_rollouts(ensemble: Ensemble, count: int) -> list[thrifty.episode.Episode]:
        rollouts = _runner(task.name).rollouts(ensemble, _seeds(count))
        return list(_stored(task, rollouts, count, "Trying the policy with no help", progress))

    policy = learn(
        [store.read_episode(row) for row in rows],
        features=task.features,
        config=config,
        previous=store.read_policy(newest) if newest and _can_go_on_from(newest) else None,
        collect_rollouts=collect_rollouts,
        seed=job.pk,
        progress=progress,
    )
    supervisor_steps = sum(row.supervisor_steps for row in rows)
    with transaction.atomic():
        if jobs.finish(job):
            published = store.add_policy(task.name, policy, rows[-1].pk, supervisor_steps)
            logger.info("Trained %s on %s supervisor steps.", published, f"{supervisor_steps:,}")


def _add_scripted_demonstrations(task: Task, config: Config, progress: Progress) -> None:
    """Unless the lab brought its own. A job that was cut short goes on where it stopped."""
    demonstrations = Episode.objects.filter(task=task.name, kind=Kind.DEMONSTRATION)
    count = config.demonstrations - demonstrations.count()
    if count > 0 and not demonstrations.filter(source=Episode.Source.IMPORT).exists():
        logger.info("Making %s demonstrations with the scripted supervisor.", count)
        episodes = _runner(task.name).demonstrations(_seeds(count))
        list(_stored(task, episodes, count, "Making scripted demonstrations", progress))


def _stored(
    task: Task,
    episodes: Iterable[thrifty.episode.Episode],
    count: int,
    stage: str,
    progress: Progress,
) -> Iterator[thrifty.episode.Episode]:
    progress(stage, 0)
    for number, episode in enumerate(episodes, start=1):
        store.add_episodes(task, [episode], Episode.Source.WORKER)
        progress(stage, number / count)
        yield episode


def _training_rows(task: str, config: Config) -> list[Episode]:
    episodes = Episode.objects.filter(task=task)
    robot_only = episodes.filter(supervisor_steps=0).order_by("-pk")[: config.robot_only_episodes]
    return list(episodes.filter(Q(supervisor_steps__gt=0) | Q(pk__in=robot_only.values("pk"))))


def _can_go_on_from(policy: PolicyVersion) -> bool:
    new = Episode.objects.filter(
        task=policy.task, kind=Kind.DEMONSTRATION, pk__gt=policy.last_episode_id
    )
    new_steps: int = new.aggregate(total=Sum("steps", default=0))["total"]
    return new_steps <= FRESH_START_SHARE * (new_steps + policy.supervisor_steps)


def _seeds(count: int) -> list[int]:
    return [secrets.randbits(32) for _ in range(count)]


@cache
def _runner(task: str) -> HeadlessRunner:
    return HeadlessRunner(get_task(task))
