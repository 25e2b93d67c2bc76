"""Uploads in parts, quotas, and journals in trouble, as the server sees them."""

import hashlib
import shutil
import sys
from dataclasses import replace
from datetime import timedelta

import pytest
from django.core.files.storage import default_storage
from django.utils import timezone

from robots.agent.uploader import PART_BYTES
from tests import examples
from tests.web.queues import claim, work_off
from thrifty.episode_file import dump_episode
from thriftyweb.fleet import changes
from thriftyweb.fleet.models import Lease, Robot
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.models import Job
from thriftyweb.journals import joining, quotas, troubles
from thriftyweb.journals.models import Journal
from thriftyweb.training import store
from thriftyweb.training.models import Episode

pytestmark = pytest.mark.django_db(transaction=True)

SHORT = dump_episode(examples.image_episode())
LONG = dump_episode(examples.image_episode("r" * 700))


@pytest.fixture
def put(api_of):
    client = api_of(Robot.objects.create(name="dvrk", task="dvrk_cable_routing"))

    def put_part(data, offset=0, name="first", **query):
        query |= {"size": len(data), "sha256": hashlib.sha256(data).hexdigest(), "offset": offset}
        path, part = f"/api/v1/journals/{name}/file", data[offset : offset + PART_BYTES]
        return client.put(path, part, "application/octet-stream", query_params=query)

    put_part.client = client
    return put_part


def put_all(put, data):
    return [put(data, offset) for offset in range(0, len(data), PART_BYTES)][-1]


def join():
    work_off("uploads")


def files(settings):
    return [path.suffix for path in settings.MEDIA_ROOT.rglob("*") if path.is_file()]


def age(**time):
    Journal.objects.update(touched_at=timezone.now() - timedelta(**time))


def test_parts_are_taken_in_order_and_once(put, settings, viewer, api_of):
    answers = [put(LONG, offset).json() for offset in (PART_BYTES, 0, 0, PART_BYTES, PART_BYTES)]
    assert [each["received"] for each in answers] == [0, *[PART_BYTES] * 2, *[len(LONG)] * 2]
    assert (answers[-1]["state"], Episode.objects.count()) == ("sending", 0)
    join()
    [item] = api_of(viewer).get("/api/v1/journals?robot=dvrk&name=first").json()["items"]
    assert (item["robot"], item["state"], item["episode"]) == ("dvrk", "stored", 1)
    assert put(LONG).json()["state"] == "stored"
    assert dump_episode(store.read_episode(Episode.objects.get())) == LONG
    assert files(settings) == [".safetensors"]


def test_only_the_same_name_and_contents_are_a_retry(put):
    other = dump_episode(examples.image_episode(seed=1))
    sent = [(SHORT, "first"), (SHORT, "second"), (other, "first")] * 2
    assert [put(data, name=name).json()["episode"] for data, name in sent] == [1, 2, 3] * 2


def test_a_short_file_in_place_of_a_long_one_leaves_no_parts_behind(put, settings):
    put(LONG)
    assert (put(SHORT).json()["state"], files(settings)) == ("stored", [".safetensors"])


def test_a_robot_sees_only_its_own_journals(put, robot, api_of):
    put(SHORT)
    assert put.client.get("/api/v1/journals").json()["count"] == 1
    assert api_of(robot).get("/api/v1/journals?robot=dvrk").json()["count"] == 0


def test_another_worker_takes_over_from_one_that_died(put, settings, monkeypatch):
    put_all(put, LONG)
    first = claim("uploads")
    with monkeypatch.context() as dying, pytest.raises(SystemExit):
        dying.setattr(troubles, "delete_part_files", sys.exit)
        joining.join(first)
    assert claim("uploads") is None
    Job.objects.update(touched_at=timezone.now() - timedelta(seconds=30))
    lifecycle.recover_lost()
    join()
    assert (Episode.objects.count(), files(settings)) == (1, [".safetensors"])
    assert not lifecycle.owns(first)


def test_an_upload_that_cannot_be_stored_keeps_its_parts_and_is_tried_later(put, monkeypatch):
    put_all(put, LONG)
    with monkeypatch.context() as broken:
        broken.setattr(joining, "stream_episode", lambda _: 1 / 0)
        join()
    troubles.sweep(), join()
    assert (Journal.objects.get().state, "by zero" in Journal.objects.get().cause) == (
        "stuck",
        True,
    )
    age(minutes=6)
    troubles.sweep(), join()
    assert Journal.objects.get().state == "stored"


def test_parts_that_were_lost_are_sent_again(put):
    put_all(put, LONG)
    default_storage.delete(Journal.objects.get().parts[0])
    join()
    assert Journal.objects.values_list("state", "received").get() == ("stuck", 0)
    put_all(put, LONG)
    join()
    assert Journal.objects.get().state == "stored"


def test_a_long_episode_meets_the_same_checks(put, settings, administrator, browser_of):
    put_all(put, bad := dump_episode(replace(examples.image_episode("r" * 700), states=None)))
    join()
    assert (put(bad).status_code, Episode.objects.count(), files(settings)) == (422, 0, [])
    browser = browser_of(administrator)
    assert "1 journal is stuck or refused" in browser.get("/").text
    assert "as states" in browser.get("/journals/").text
    assert browser.delete("/api/v1/journals/1").status_code == 204
    assert "stuck or refused" not in browser.get("/").text


def test_an_upload_that_stops_is_shown_and_later_gives_its_room_back(put, settings):
    put(LONG)
    troubles.sweep()
    assert Journal.objects.get().state == "sending"
    age(minutes=11)
    troubles.sweep()
    assert (Journal.objects.get().state, files(settings)) == ("stuck", [".part"])
    age(days=8)
    troubles.sweep()
    assert (Journal.objects.get().state, files(settings)) == ("stuck", [])


def test_the_quota_counts_unfinished_uploads_and_can_be_raised(put, administrator, api_of):
    def set_quota(size):
        body = {"limit_gb": size and size / quotas.GB}
        return api_of(administrator).patch("/api/v1/robots/dvrk/quota", body, "application/json")

    set_quota(len(LONG) + len(SHORT) + 1)
    assert (put(LONG).status_code, put(SHORT, name="second").status_code) == (200, 200)
    refused = put(SHORT, name="third")
    assert (refused.status_code, "quota" in refused.json()["detail"]) == (507, True)
    assert Journal.objects.get(name="third").state == "stuck"
    assert put(LONG, PART_BYTES).json()["received"] == len(LONG)
    assert set_quota(None).json()["used_gb"] == (len(LONG) + len(SHORT)) / quotas.GB
    assert put(SHORT, name="third").json()["state"] == "stored"


def test_uploads_leave_a_reserve_of_disk(put, settings):
    settings.THRIFTY_DISK_RESERVE_GB = shutil.disk_usage(settings.THRIFTY_HOME).total / quotas.GB
    assert [put(data).status_code for data in (SHORT, LONG)] == [503, 503]
    assert ("disk is full" in Journal.objects.get().cause, files(settings)) == (True, [])


def test_a_robot_cannot_flood_the_tables(put, monkeypatch):
    monkeypatch.setattr(quotas, "MAX_EPISODES_PER_HOUR", 2)
    monkeypatch.setattr(troubles, "MAX_SHOWN_PER_ROBOT", 3)
    assert [put(SHORT, name=f"j{n}").status_code for n in range(9)] == [200] * 2 + [507] * 7
    assert (Episode.objects.count(), Journal.objects.count()) == (2, 2 + 3)
    age(hours=2)
    assert put(SHORT, name="j2").status_code == 200


def test_a_robots_cause_stays_text(put, administrator, browser_of):
    trouble = {"state": "stuck", "cause": "<script>"}
    put.client.put("/api/v1/journals/first/trouble", trouble, "application/json")
    assert "&lt;script&gt;" in browser_of(administrator).get("/journals/").text


@pytest.mark.parametrize(("days_ago", "kind"), [(3, "online"), (0, "deployed")])
def test_help_that_was_given_before_a_deployment_is_learnt_from(
    put, supervisor, administrator, days_ago, kind
):
    robot, then = Robot.objects.get(), timezone.now() - timedelta(days=3)
    Lease.objects.create(robot=robot, user=supervisor, started_at=then, ended_at=then)
    store.add_policy(robot.task, examples.policy(), 1, 1)
    changes.change_robot(administrator, robot.pk, {"mode": "deployed"})
    helped = examples.image_episode(users=examples.episode(user=supervisor.pk).users)
    put(dump_episode(helped), age_s=days_ago * 86_400)
    assert Episode.objects.values_list("kind", "supervisors").get() == (kind, supervisor.pk)
