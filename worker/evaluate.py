"""Tries each new version with no help, before any robot gets it."""

import logging

from robots.tasks.spec import Task
from thrifty.learning.progress import Progress
from thriftyweb.training import store
from thriftyweb.training.policies import versions
from worker.simulators import config_for, runner_for

logger = logging.getLogger(__name__)

# Every version meets the same starts. Those of training data have 32 bits, so are never these.
FIRST_SEED = 2**32


def evaluate_new_versions(task: Task, progress: Progress) -> None:
    for row in versions.unevaluated(task.name):
        # It would take a person to start or judge it, or a lab's policy, which never runs here.
        if row.checkpoint or not task.runs_unwatched:
            versions.judge(row.pk, 0, 0)
            continue
        stage, successes = f"Evaluating v{row.version}", 0
        progress(stage, 0)
        policy = store.read_policy(row, task.features)
        seeds = range(FIRST_SEED, FIRST_SEED + config_for(task, policy.view).evaluation_episodes)
        episodes = runner_for(task, policy.view).rollouts(policy.ensemble, seeds)
        for number, episode in enumerate(episodes, start=1):
            successes += episode.success
            versions.accept_if_certain(row.pk, successes, len(seeds))
            progress(stage, number / len(seeds))
        judged = versions.judge(row.pk, successes, len(seeds))
        if judged.verdict:
            logger.warning("%s is not put to use. %s", judged, judged.verdict)
