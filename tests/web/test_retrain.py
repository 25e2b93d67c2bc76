"""The Celery task's body, with the real simulator and learner on the tiny preset."""

import numpy as np
import pytest

from robots.headless import HeadlessRunner
from robots.tasks.cable_routing import DVRK_CABLE_ROUTING
from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from thrifty.episode import Kind, Outcome, Reason
from thrifty.gates import FixedGate
from thriftyweb.training import jobs, store
from thriftyweb.training.models import Episode, Job, PolicyVersion
from thriftyweb.training.summary import training_summary
from worker.tasks import evaluate_task, retrain_task

pytestmark = pytest.mark.django_db(transaction=True)


def train(task=PEG_INSERTION):
    job = jobs.request_training(task.name)
    retrain_task(job.pk)
    for evaluation in Job.objects.filter(queue="evaluation", state="queued"):
        evaluate_task(evaluation.pk)
    return Job.objects.get(pk=job.pk)


def test_from_nothing_to_a_policy_and_its_successor(robot):
    assert train().state == "done"
    first = store.read_policy(PolicyVersion.objects.get(version=1), PEG_INSERTION.features)
    demonstrations = Episode.objects.filter(kind=Kind.DEMONSTRATION)
    assert [(row.success, row.scripted_steps == row.steps) for row in demonstrations] == [
        (True, True)
    ] * 2
    rollout = Episode.objects.get(kind=Kind.ROLLOUT)
    assert (rollout.supervisor_steps, len(first.calibration.risk)) == (0, rollout.steps)
    stored = PolicyVersion.objects.get()
    assert (stored.evaluation_episodes, stored.data["demonstrations"]) == (1, 2)
    assert stored.settings["ensemble"]["hidden"] == [32, 32]
    assert 0 < stored.losses["policy"] < stored.losses["policy_held_out"]

    train()
    assert PolicyVersion.objects.count() == 1, "there was nothing new to learn"

    [online] = HeadlessRunner(PEG_INSERTION).run(
        first, lambda: FixedGate(Reason.NONE), Kind.ONLINE, [0]
    )
    [(row, _)] = store.add_episodes(PEG_INSERTION, [online], Episode.Source.ROBOT, robot)
    train()
    second = store.read_policy(
        PolicyVersion.objects.get(version=2, last_episode_id=row.pk), PEG_INSERTION.features
    )
    for network in ("ensemble", "critic"):
        before, after = (getattr(p, network).layers[0].weight for p in (first, second))
        assert 0 < np.abs(after - before).max() < 0.05


def test_imported_demonstrations_get_no_scripted_ones_and_a_lost_file_is_reported():
    store.add_episodes(
        PEG_INSERTION,
        list(HeadlessRunner(PEG_INSERTION).demonstrations([0])),
        Episode.Source.IMPORT,
    )
    row = Episode.objects.get()
    row.file.storage.delete(row.file.name)
    job = train()
    assert (job.state, Episode.objects.count(), PolicyVersion.objects.count()) == ("queued", 1, 0)
    assert row.digest in job.error


@pytest.mark.parametrize("broken", ["worker.retrain.learn", "worker.evaluate.runner_for"])
def test_a_job_that_always_fails_is_shown_and_the_last_good_policy_stays(broken, monkeypatch):
    def add(seed):
        shown = examples.episode("p" * 20, seed, kind=Kind.DEMONSTRATION)
        store.add_episodes(PEG_INSERTION, [shown], Episode.Source.IMPORT, wants_training=True)

    add(0), train(), add(1)
    monkeypatch.setattr(broken, lambda *_, **__: 1 / 0)
    while job := Job.objects.filter(state="queued").last():
        (retrain_task if job.queue == "training" else evaluate_task)(job.pk)
    summary = training_summary(PEG_INSERTION.name)
    assert (summary.version, summary.job.state) == (1, "failed")
    assert "division by zero" in summary.job.stage


def test_a_real_task_waits_for_a_good_demonstration_and_the_worker_runs_no_episode():
    def versions_after(outcome, seed):
        shown = examples.image_episode("ppp", seed, kind=Kind.DEMONSTRATION, outcome=outcome)
        store.add_episodes(DVRK_CABLE_ROUTING, [shown], Episode.Source.ROBOT)
        assert train(DVRK_CABLE_ROUTING).state == "done"
        return list(PolicyVersion.objects.values_list("status", "evaluation_episodes"))

    assert versions_after(Outcome.FAILURE, 0) == []
    assert versions_after(Outcome.SUCCESS, 1) == [("accepted", 0)]
    assert Episode.objects.count() == 2


def test_what_is_excluded_or_deployed_is_not_learnt_from(robot, administrator, api_of):
    def newest():
        assert train().state == "done"
        policy = PolicyVersion.newest(PEG_INSERTION.name)
        return policy.version, policy.supervisor_steps, policy.based_on

    def exclude(**body):
        return api_of(administrator).patch(f"/api/v1/episodes/{row.pk}", body, "application/json")

    demonstration = examples.episode("p" * 20, kind=Kind.DEMONSTRATION)
    store.add_episodes(PEG_INSERTION, [demonstration], Episode.Source.IMPORT)
    deployed = examples.episode("rpppppp", seed=1, kind=Kind.DEPLOYED)
    helped = examples.episode("rpprpppr", seed=2)
    _, (row, _) = store.add_episodes(PEG_INSERTION, [deployed, helped], Episode.Source.ROBOT, robot)
    assert newest() == (1, 25, None)
    assert "no number 2" in exclude(excluded_interventions=[2]).json()["detail"]
    exclude(excluded_interventions=[1])
    assert newest() == (2, 22, None)
    exclude(is_excluded=True)
    assert newest() == (3, 20, None)
    exclude(is_excluded=False, excluded_interventions=[])
    assert newest() == (4, 25, None)
