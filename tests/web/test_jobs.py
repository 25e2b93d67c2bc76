"""The life cycle that all jobs share, with the real broker, and their API."""

import os
import shutil
import sqlite3
import sys
import threading
from contextlib import closing
from datetime import timedelta

import pytest
from django.conf import settings
from django.db import connection
from django.utils import timezone
from django.utils.module_loading import import_string

from robots.protocol import Accepted
from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from tests.promises.releases import LABS, run
from tests.web.queues import claim, take_messages, work_off
from thriftyweb.experiments.models import Experiment
from thriftyweb.fleet.models import Robot
from thriftyweb.jobs import broker, lifecycle
from thriftyweb.jobs.kinds import QUEUES, RULES, Kind
from thriftyweb.jobs.models import Job
from thriftyweb.offloading import LARGE_FLEET
from thriftyweb.training import jobs, store
from thriftyweb.training.models import Episode, PolicyVersion
from thriftyweb.training.policies import versions
from thriftyweb.training.policies.summary import training_summary
from worker.running import FUNCTIONS
from worker.tasks import app

TASK = "peg_insertion"
pytestmark = pytest.mark.django_db(transaction=True)


@pytest.fixture(autouse=True)
def empty_broker():
    take_messages("training")


def let_time_pass(minutes=2):
    Job.objects.update(touched_at=timezone.now() - timedelta(minutes=minutes))


def start_training(task=TASK):
    jobs.request_training(task)
    return claim("training")


def publish():
    base = versions.newest_to_build_on(TASK)
    return store.add_policy(TASK, examples.policy(), 1, 1, based_on=base and base.version)


def test_every_kind_has_rules_and_a_function():
    assert set(Kind) == set(RULES) == set(FUNCTIONS)
    paths = {path for r in RULES.values() for path in (r.on_failure, r.on_retry, r.is_needed)}
    assert all(callable(import_string(path)) for path in paths - {""})


def test_requests_that_arrive_during_a_job_merge_into_one():
    running = start_training()
    [queued] = {jobs.request_training(TASK).pk for _ in range(3)}
    assert (take_messages("training"), claim("training")) == (2, None)
    assert lifecycle.finish(running)
    assert (take_messages("training"), claim("training").pk) == (1, queued)


def test_no_other_job_keeps_training_from_being_claimed():
    for kind in set(Kind) - {Kind.TRAINING}:
        lifecycle.enqueue(kind, TASK)
    assert all(claim(queue) for queue in QUEUES if queue != "training")
    assert start_training() and start_training("block_stacking")


def test_training_goes_on_from_a_version_in_evaluation_until_its_line_fails():
    versions.judge(publish().pk, 10, 10)
    second, third = publish(), publish()
    assert (second.based_on, third.based_on) == (1, 2)
    assert versions.judge(second.pk, 0, 10).status == "held_back"
    fourth = publish()
    assert fourth.based_on == 1
    assert [versions.judge(row.pk, 10, 10).status for row in (third, fourth)] == ["accepted"] * 2


def test_evaluation_skips_to_the_newest_version_when_it_falls_behind():
    versions.judge(publish().pk, 10, 10)
    for _ in range(versions.MAX_UNEVALUATED):
        publish()
    assert versions.next_to_evaluate(TASK).version == 2
    newest = publish()
    assert [versions.next_to_evaluate(TASK)] == list(versions.unevaluated(TASK)) == [newest]
    assert (versions.newest_to_build_on(TASK), versions.in_use(TASK)) == (newest, 1)


def test_a_cancelled_evaluation_holds_its_version_back_until_it_is_retried():
    versions.judge(publish().pk, 10, 10)
    waiting, job = publish(), jobs.request_evaluation(TASK)
    lifecycle.cancel(job.pk, "Enough.")
    assert PolicyVersion.newest(TASK).verdict == "It could not be evaluated. Enough."
    lifecycle.retry(job.pk)
    assert (versions.next_to_evaluate(TASK), claim("evaluation")) == (waiting, job)


def test_a_lost_message_is_sent_again():
    jobs.request_training(TASK), take_messages("training")
    Job.objects.update(touched_at=timezone.now() + timedelta(minutes=1))
    lifecycle.resend("training")
    assert take_messages("training") == 0
    let_time_pass()
    lifecycle.resend("training")
    assert take_messages("training") == 1


@pytest.mark.skipif(bool(settings.REDIS_URL), reason="The test of faults kills Redis.")
def test_a_broker_that_fails_does_not_lose_the_request():
    shutil.rmtree(broker.FOLDER)
    broker.FOLDER.touch()
    jobs.request_training(TASK)
    broker.FOLDER.unlink()
    let_time_pass()
    lifecycle.resend("training")
    assert take_messages("training") == 1


def test_a_message_that_a_release_left_in_the_broker_starts_the_next_job():
    job = jobs.request_training("dataset:unknown")
    app.tasks["thriftyweb.retrain"].apply([job.pk + 7], routing_key="training", throw=True)
    assert Job.objects.get().state == "done"


def test_the_unfinished_work_of_a_release_becomes_jobs(tmp_path):
    path = shutil.copy(LABS[0] / "backup" / "db.sqlite3", tmp_path)
    with closing(sqlite3.connect(path)) as database:
        database.executescript("""
            UPDATE training_job SET state = 'merged' WHERE id = 1;
            UPDATE training_job SET state = 'running', attempts = 3 WHERE id = 2;
            UPDATE experiments_experiment SET state = 'queued', attempts = 7;
            UPDATE studies_study SET state = 'failed', error = 'No room';
            UPDATE training_transfer SET state = 'failed', report = 'Bad file';
        """)
        before = database.execute("SELECT queue, task FROM training_job ORDER BY id").fetchall()
    run(tmp_path, "token", "admin")
    with closing(sqlite3.connect(path)) as database:

        def rows(columns, rest):
            return database.execute(f"SELECT {columns} FROM jobs_job AS job {rest}").fetchall()

        def job_of(table):
            return rows("state, attempts, error", f"JOIN {table} AS t ON t.job_id = job.id")[0]

        trainings = "WHERE kind IN ('training', 'evaluation') ORDER BY id"
        assert rows("kind, task", trainings) == before
        assert rows("state, attempts", trainings)[:2] == [("cancelled", 1), ("running", 0)]
        assert job_of("experiments_experiment") == ("queued", 0, "")
        assert job_of("studies_study") == ("failed", 1, "No room")
        assert job_of("training_transfer") == ("failed", 1, "Bad file")


def test_a_silent_workers_job_goes_to_another_and_the_first_cannot_publish():
    first = start_training()
    let_time_pass()
    lifecycle.recover_lost()
    second = claim("training")
    assert not (lifecycle.beat(first, "late", 0.5) or lifecycle.finish(first))
    assert lifecycle.finish(second)


def test_a_job_that_beats_is_left_alone_and_shows_its_progress():
    job = start_training()
    let_time_pass()
    lifecycle.beat(job, "Training the critic", 0.4)
    lifecycle.recover_lost()
    shown = training_summary(TASK).job
    assert (shown.state, shown.stage, shown.fraction) == ("running", "Training the critic", 0.4)


def test_a_job_that_always_fails_stops_with_a_visible_cause_until_one_succeeds():
    lifecycle.release([start_training()])  # A restart costs no attempt.
    for _ in range(lifecycle.MAX_ATTEMPTS):
        lifecycle.fail(claim("training"), "No space left")
    assert claim("training") is None
    shown = training_summary(TASK).job
    assert (shown.state, shown.stage) == ("failed", "No space left")
    lifecycle.finish(start_training())
    assert training_summary(TASK).job is None


def test_new_requests_do_not_give_a_failing_job_more_attempts():
    publish(), publish(), jobs.request_evaluation(TASK)
    for _ in range(lifecycle.MAX_ATTEMPTS):
        assert versions.unevaluated(TASK).exists()
        job = claim("evaluation")
        jobs.request_evaluation(TASK), lifecycle.fail(job, "It crashed.")
    assert PolicyVersion.newest(TASK).verdict == "It could not be evaluated. It crashed."


def test_periodic_jobs_run_only_when_due_and_routine_ones_leave_no_row():
    def queue_due():
        for kind in (Kind.FLAGS, Kind.EXPIRY, Kind.UPKEEP):
            lifecycle.enqueue_if_due(kind)
        kinds = set(lifecycle.unfinished().values_list("kind", flat=True))
        work_off("upkeep")
        return kinds

    assert queue_due() == {"expiry", "upkeep"}
    store.add_episodes(PEG_INSERTION, [examples.episode()], Episode.Source.IMPORT)
    assert queue_due() == {"expiry", "flags"}
    let_time_pass(61)
    assert queue_due() == {"expiry", "upkeep"}
    assert list(Job.objects.values_list("kind", "state")) == [("upkeep", "done")] * 2


def test_pruning_keeps_unfinished_jobs_and_those_of_experiments():
    lifecycle.finish(start_training())
    queued = jobs.request_training(TASK)
    run = Experiment.objects.create(job=Job.objects.create(kind="experiment", state="done"))
    assert lifecycle.prunable(timezone.now() - timedelta(minutes=1)).delete()[0] == 0
    let_time_pass()
    assert lifecycle.prunable(timezone.now() - timedelta(minutes=1)).delete()[0] == 1
    assert set(Job.objects.all()) == {queued, run.job}


def test_people_see_and_change_only_their_own_exports(api_of, viewer, supervisor):
    store.add_episodes(PEG_INSERTION, [examples.episode()], Episode.Source.IMPORT)
    own, other = api_of(viewer), api_of(supervisor)
    export = own.post("/api/v1/exports", {"task": TASK, "format": "robomimic"}, "application/json")
    path = f"/api/v1/jobs/{export.json()['job_id']}"
    jobs.request_training(TASK)
    assert [row["kind"] for row in other.get("/api/v1/jobs").json()["items"]] == ["training"]
    assert own.get("/api/v1/jobs?kind=export&state=queued").json()["count"] == 1
    assert own.get("/api/v1/jobs?kind=typo").status_code == 422
    assert other.post(f"{path}/cancel").status_code == 404
    moves = ("retry", "cancel", "cancel", "retry")
    assert [own.post(f"{path}/{move}").status_code for move in moves] == [409, 200, 409, 200]
    work_off("exports")
    assert own.get(path).json()["report"].startswith("Exported 1 episode")
    assert own.post(f"{path}/retry").status_code == 409


async def test_the_first_robot_of_a_task_has_it_trained_once(site, robot):
    for _ in range(2):
        await (await site.robot(robot)).expect(Accepted)
        job = await Job.objects.aget()
        assert (job.task, job.kind) == (TASK, Kind.TRAINING)
        await Job.objects.aupdate(state=Job.State.DONE)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux has the idle policy.")
@pytest.mark.parametrize("online", [LARGE_FLEET - 1, LARGE_FLEET])
def test_training_gives_way_to_a_large_fleet_but_its_heartbeat_does_not(monkeypatch, online):
    for number in range(LARGE_FLEET):
        state = "autonomous" if number < online else "offline"
        Robot.objects.create(name=f"r{number}", task=TASK, token_hash=str(number), state=state)
    is_idle, has_beaten = {}, threading.Event()

    def beat(*_):
        is_idle["heartbeat"] = os.sched_getscheduler(0) == os.SCHED_IDLE
        has_beaten.set()
        return True

    def train(job, progress):
        is_idle["job"] = os.sched_getscheduler(0) == os.SCHED_IDLE
        has_beaten.clear()
        has_beaten.wait(30)

    def train_twice():
        with closing(connection):
            for _ in range(2):
                jobs.request_training(TASK)
                work_off("training")

    monkeypatch.setattr(lifecycle, "beat", beat)
    monkeypatch.setitem(FUNCTIONS, Kind.TRAINING, train)
    (thread := threading.Thread(target=train_twice)).start()  # The policy cannot be taken back.
    thread.join()
    assert is_idle == {"job": online >= LARGE_FLEET, "heartbeat": False}
