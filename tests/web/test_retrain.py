"""The Celery task's body, with the real simulator and learner on the tiny preset."""

import errno
from pathlib import Path

import numpy as np
import pytest

from robots.headless import HeadlessRunner
from robots.tasks.cable_routing import DVRK_CABLE_ROUTING
from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from tests.web.queues import work_off
from thrifty.episode import Kind, Outcome, Reason
from thrifty.episode_file import dump_episode
from thrifty.gates import FixedGate
from thrifty.learning.learner import learn
from thriftyweb.fleet.models import Change
from thriftyweb.training import jobs, store
from thriftyweb.training.models import Episode, PolicyVersion
from thriftyweb.training.policies import versions
from thriftyweb.training.policies.summary import training_summary
from worker.running import run_next

pytestmark = pytest.mark.django_db(transaction=True)


def train(task=PEG_INSERTION):
    jobs.request_training(task.name)
    job = run_next("training")
    work_off("evaluation")
    return job


def test_from_nothing_to_a_policy_and_its_successor(robot):
    assert train().state == "done"
    first = store.read_policy(PolicyVersion.objects.get(version=1), PEG_INSERTION.features)
    demonstrations = Episode.objects.filter(kind=Kind.DEMONSTRATION)
    assert [(row.success, row.scripted_steps == row.steps) for row in demonstrations] == [
        (True, True)
    ] * 2
    rollout = Episode.objects.get(kind=Kind.ROLLOUT)
    assert (rollout.supervisor_steps, len(first.calibration.novelty)) == (0, rollout.steps)
    assert len(first.successes.keys) == sum(row.steps for row in demonstrations)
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
    for network in ("ensemble", "classifier"):
        before, after = (getattr(p, network).layers[0].weight for p in (first, second))
        assert 0 < np.abs(after - before).max() < 0.05


def test_a_quick_first_version_is_followed_by_one_from_all_the_demonstrations(monkeypatch):
    monkeypatch.setattr("worker.quick_start.FIRST_DEMONSTRATIONS", 1)
    for _ in range(3):
        train()
    assert [
        (row.data["demonstrations"], row.settings["ensemble"]["first_steps"], row.based_on)
        for row in PolicyVersion.objects.all()
    ] == [(1, 100, None), (2, 200, None)]


def test_imported_demonstrations_get_no_scripted_ones_and_a_lost_file_is_reported():
    store.add_episodes(
        PEG_INSERTION,
        list(HeadlessRunner(PEG_INSERTION).demonstrations([0])),
        Episode.Source.IMPORT,
    )
    row = Episode.objects.get()
    row.file.storage.delete(row.file.name)
    job = train()
    assert (job.state, Episode.objects.count(), PolicyVersion.objects.count()) == ("failed", 1, 0)
    assert row.digest in job.error


@pytest.mark.parametrize("broken", ["worker.retrain.learn", "worker.evaluate.runner_for"])
def test_a_job_that_always_fails_is_shown_and_the_last_good_policy_stays(broken, monkeypatch):
    def add(seed):
        shown = examples.episode("p" * 20, seed, kind=Kind.DEMONSTRATION)
        store.add_episodes(PEG_INSERTION, [shown], Episode.Source.IMPORT, wants_training=True)

    add(0), train(), add(1)
    monkeypatch.setattr(broken, lambda *_, **__: 1 / 0)
    work_off()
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


def add_demonstration(seed, task=PEG_INSERTION):
    shown = examples.episode("p" * 20, seed, kind=Kind.DEMONSTRATION)
    return store.add_episodes(task, [shown], Episode.Source.IMPORT)[0][0]


@pytest.mark.parametrize("is_queued", [False, True])
def test_a_roll_back_holds_against_a_job_from_random_weights(is_queued, monkeypatch):
    def roll_back():
        versions.roll_back(PolicyVersion.objects.get(version=1))

    def learn_during_a_roll_back(*arguments, **options):
        roll_back()
        return learn(*arguments, **options)

    for seed in (0, 1):
        add_demonstration(seed), train()
    add_demonstration(2)
    with monkeypatch.context() as patch:
        roll_back() if is_queued else patch.setattr(
            "worker.retrain.learn", learn_during_a_roll_back
        )
        train()
    late = PolicyVersion.objects.get(version=3)
    assert (late.based_on, late.status, versions.in_use(late.task)) == (None, "rolled_back", 1)
    add_demonstration(3), train()
    assert versions.in_use(late.task) == 4, "new data trains a version as usual"


def overwrite(row, data):
    Path(row.file.path).write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda row: row.file.storage.delete(row.file.name), "is missing"),
        (lambda row: overwrite(row, b"torn"), "Not a whole episode file"),
        (lambda row: overwrite(row, dump_episode(examples.episode(sizes=(9, 5)))), "shape (9,)"),
        (
            lambda row: overwrite(row, dump_episode(examples.episode(states=np.ones((5, 2))))),
            "2 num",
        ),
        (
            lambda row: overwrite(
                row, dump_episode(examples.episode(observations=np.full((5, 51), 1e300)))
            ),
            "Step 0 has an observation",
        ),
    ],
)
def test_an_episode_that_cannot_be_used_is_skipped_with_its_cause(
    spoil, cause, administrator, browser_of
):
    add_demonstration(0), spoil(row := add_demonstration(1))
    for seed in (2, 3):
        add_demonstration(seed)
        assert train().state == "done"
    policy = PolicyVersion.objects.get(version=2)
    assert (policy.supervisor_steps, policy.data["skipped_episodes"]) == (60, 1)
    assert [(c.subject, cause in c.new) for c in Change.objects.all()] == [(str(row), True)]
    assert cause in browser_of(administrator).get("/changes/").text


def test_storage_that_is_down_fails_the_job_and_skips_nothing(monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, "No answer")

    add_demonstration(0)
    monkeypatch.setattr(store, "read_episode", fail)
    assert "No answer" in train().error
    assert not Change.objects.exists()


def test_a_long_episode_is_thinned_and_keeps_its_corrections(monkeypatch):
    def spy(episodes, **options):
        seen.extend(episodes)
        return learn(episodes, **options)

    seen, task = [], DVRK_CABLE_ROUTING
    short = examples.image_episode("p" * 10, kind=Kind.DEMONSTRATION)
    long = examples.image_episode("r" * 300 + "p" * 7 + "r" * 300, seed=1)
    store.add_episodes(task, [short, long], Episode.Source.ROBOT)
    monkeypatch.setattr("worker.retrain.learn", spy)
    monkeypatch.setattr("worker.training_data.MAX_OBSERVATION_BYTES", 50 * 64 * 64 * 3)
    assert train(task).state == "done"
    assert [len(episode) for episode in seen] == [10, 40]
    np.testing.assert_array_equal(
        seen[1].observations[seen[1].supervised], long.observations[300:307]
    )
    np.testing.assert_array_equal(seen[1].actions[[0, -1]], long.actions[[0, -1]])
    assert (seen[1].interventions, seen[1].success) == (1, True)
    assert PolicyVersion.objects.get().data["steps_left_out"] == 567
