"""Tries each new version with no help, before any robot gets it."""

import logging

from robots.tasks.spec import Task
from thrifty.learning.progress import Progress
from thriftyweb.jobs.models import Job
from thriftyweb.training import store
from thriftyweb.training.models import PolicyVersion
from thriftyweb.training.policies import versions
from thriftyweb.training.tasks import catalog
from thriftyweb.training.tasks.runnable import runnable_task
from worker.simulators import config_for, runner_for

logger = logging.getLogger(__name__)

# Every version meets the same starts. Those of training data have 32 bits, so are never these.
FIRST_SEED = 2**32


def run_evaluation(job: Job, progress: Progress) -> str:
    if not catalog.find_task(job.task):
        return "Its task is not known, so there was nothing to evaluate."
    return evaluate_new_versions(runnable_task(job.task), progress)


def can_evaluate(task: Task, row: PolicyVersion) -> bool:
    """Tell whether it needs neither a person nor a lab's own policy, which never runs here."""
    return task.runs_unwatched and not row.checkpoint


def evaluate_new_versions(task: Task, progress: Progress) -> str:
    """Evaluate the versions that wait for a verdict, and return a report on the last."""
    report = "No version was waiting."
    while row := versions.next_to_evaluate(task.name):
        if not can_evaluate(task, row):
            versions.judge(row.pk, 0, 0)
            report = f"v{row.version} cannot run unattended here, so it was not tried."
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
        report = f"v{row.version} succeeded in {successes} of {len(seeds)} episodes with no help."
    return report
