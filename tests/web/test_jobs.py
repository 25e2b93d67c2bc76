import shutil
from datetime import timedelta
from functools import partial

import pytest
from django.conf import settings
from django.utils import timezone

from robots.protocol import Accepted
from tests.web.queues import messages_in
from thriftyweb.training import broker, jobs
from thriftyweb.training.models import Job
from thriftyweb.training.policies.summary import training_summary

TASK = "peg_insertion"
pytestmark = pytest.mark.django_db(transaction=True)


take_messages = partial(messages_in, "training")


@pytest.fixture(autouse=True)
def empty_broker():
    take_messages(), messages_in("evaluation")


def let_time_pass():
    Job.objects.update(touched_at=timezone.now() - timedelta(minutes=1))


def test_requests_that_arrive_during_a_job_merge_into_one():
    running = jobs.claim(jobs.request_training(TASK).pk)
    [queued] = {jobs.request_training(TASK).pk for _ in range(3)}
    assert take_messages() == [running.pk, queued]
    assert jobs.claim(queued) is None
    assert jobs.finish(running)
    assert jobs.claim(queued)


def test_evaluation_has_its_own_queue_and_goes_before_more_training():
    first = jobs.claim(jobs.request_training(TASK).pk)
    second, evaluation = jobs.request_training(TASK), jobs.request_evaluation(TASK)
    take_messages(), messages_in("evaluation")
    jobs.finish(first)
    assert (take_messages(), messages_in("evaluation")) == ([], [evaluation.pk])
    assert jobs.claim(second.pk) is None
    jobs.finish(jobs.claim(evaluation.pk))
    assert take_messages() == [second.pk]


def test_two_tasks_train_at_once_and_no_message_is_resent_to_a_busy_queue():
    assert jobs.claim(jobs.request_training(TASK).pk)
    other = jobs.request_training("block_stacking")
    take_messages(), let_time_pass()
    jobs.beat(Job.objects.get(task=TASK), "alive", 0)
    jobs.sweep(idle_queues=["evaluation"])
    assert take_messages() == []
    assert jobs.claim(other.pk)


def test_a_repeated_message_starts_nothing():
    job = jobs.request_training(TASK)
    assert jobs.claim(job.pk)
    assert jobs.claim(job.pk) is None


def test_a_lost_message_is_sent_again():
    job = jobs.request_training(TASK)
    take_messages()
    jobs.sweep()
    assert take_messages() == []
    let_time_pass()
    jobs.sweep()
    assert take_messages() == [job.pk]


@pytest.mark.skipif(bool(settings.REDIS_URL), reason="The test of faults kills Redis.")
def test_a_broker_that_fails_does_not_lose_the_request():
    shutil.rmtree(broker.FOLDER)
    broker.FOLDER.touch()
    job = jobs.request_training(TASK)
    broker.FOLDER.unlink()
    let_time_pass()
    jobs.sweep()
    assert take_messages() == [job.pk]


def test_a_silent_workers_job_goes_to_another_and_the_first_cannot_publish():
    first = jobs.claim(jobs.request_training(TASK).pk)
    let_time_pass()
    jobs.sweep()
    second = jobs.claim(first.pk)
    assert not jobs.beat(first, "late", 0.5)
    assert not jobs.finish(first)
    assert jobs.finish(second)


def test_a_job_that_beats_is_left_alone_and_shows_its_progress():
    job = jobs.claim(jobs.request_training(TASK).pk)
    let_time_pass()
    jobs.beat(job, "Training the critic", 0.4)
    jobs.sweep()
    shown = training_summary(TASK).job
    assert (shown.state, shown.stage, shown.fraction) == ("running", "Training the critic", 0.4)


def test_a_job_that_always_fails_stops_with_a_visible_cause_until_one_succeeds():
    job_id = jobs.request_training(TASK).pk
    for _ in range(jobs.MAX_ATTEMPTS):
        jobs.give_back(jobs.claim(job_id), "No space left")
    assert jobs.claim(job_id) is None
    shown = training_summary(TASK).job
    assert (shown.state, shown.stage) == ("failed", "No space left")
    jobs.finish(jobs.claim(jobs.request_training(TASK).pk))
    assert training_summary(TASK).job is None


async def test_the_first_robot_of_a_task_has_it_trained_once(site, robot):
    for _ in range(2):
        await (await site.robot(robot)).expect(Accepted)
        job = await Job.objects.aget()
        assert (job.task, job.queue) == (TASK, Job.Queue.TRAINING)
        await Job.objects.aupdate(state=Job.State.DONE)
