"""Prepares a study that was created in the browser."""

from thrifty.algorithms import Algorithm
from thrifty.learning.progress import Progress
from thriftyweb.jobs.models import Job
from thriftyweb.studies import preparation
from thriftyweb.studies.models import Study
from thriftyweb.training.episodes import trimming
from worker.study.policies import prepare_policies


def prepare_study(job: Job, progress: Progress) -> None:
    study = Study.objects.get(job=job)
    demonstrations = trimming.read_all(study.episode_ids)
    missing = [Algorithm(each.algorithm) for each in study.conditions.filter(file="")]
    for algorithm, policy in prepare_policies(
        study.rules, missing, demonstrations, study.seed, progress
    ):
        preparation.keep_policy(study, algorithm, policy)
