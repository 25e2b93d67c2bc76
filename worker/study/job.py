"""Prepares a study that was created in the browser."""

from thrifty.algorithms import Algorithm
from thrifty.learning.progress import Progress
from thriftyweb.experiments import runs
from thriftyweb.studies import preparation
from thriftyweb.studies.models import Study
from thriftyweb.training import store
from thriftyweb.training.models import Episode
from worker.study.policies import prepare_policies


def prepare_study(study: Study, progress: Progress) -> None:
    demonstrations = list(map(store.read_episode, Episode.objects.filter(pk__in=study.episode_ids)))
    missing = [Algorithm(each.algorithm) for each in study.conditions.filter(file="")]
    for algorithm, policy in prepare_policies(
        study.rules, missing, demonstrations, study.seed, progress
    ):
        preparation.keep_policy(study, algorithm, policy)
    runs.update(study, state=Study.State.DONE, fraction=1)
