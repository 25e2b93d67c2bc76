"""The webhook, against a receiver that each test starts on loopback."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from uuid import uuid4

from asgiref.sync import sync_to_async
from django.db import connection
from django.utils import timezone

from tests.web.receiver import SECRET_PATH
from thriftyweb.fleet import team, webhook
from thriftyweb.fleet.models import Change, HelpRequest, Robot, Webhook


def ask(robot, minutes_ago=0):
    Robot.objects.filter(pk=robot.pk).update(state="waiting")
    asked_at = timezone.now() - timedelta(minutes=minutes_ago)
    HelpRequest.objects.create(robot=robot, uid=uuid4(), reason="novel", asked_at=asked_at)


def close_requests():
    HelpRequest.objects.update(state="closed")


def watch_a_while():
    watch = webhook.Watch()
    for _ in range(webhook.CHECKS_IN_A_ROW + 1):
        watch.check()


def test_one_message_for_each_spell_with_nobody_on_duty(hooked, robot, supervisor):
    watch_a_while()
    for _ in range(2):  # A robot that goes on alone asks all night.
        close_requests()
        watch_a_while()
        ask(robot)
        watch_a_while()
    assert hooked.posts == [{"text": "arm 1 needs help, and nobody is on duty. http://lab/"}]
    team.arrive(uuid4(), supervisor, uuid4())
    watch_a_while()
    assert len(hooked.posts) == 1
    team.set_away(supervisor, True)
    watch_a_while()
    assert len(hooked.posts) == 2


def test_going_from_one_page_to_another_begins_no_spell(hooked, robot, supervisor):
    ask(robot)
    watch, socket = webhook.Watch(), uuid4()
    for _ in range(webhook.CHECKS_IN_A_ROW):
        watch.check()
        team.arrive(socket, supervisor, uuid4())
        watch.check()
        team.depart(socket)
    assert hooked.posts == []


def test_someone_who_may_not_drive_the_robot_is_not_on_duty_for_it(hooked, robot, supervisor):
    supervisor.own_robots.add(Robot.objects.create(name="another"))
    team.arrive(uuid4(), supervisor, uuid4())
    for _ in range(2):
        ask(robot)
        watch_a_while()
        close_requests()
        watch_a_while()
    assert len(hooked.posts) == 1


def test_a_forgotten_page_does_not_silence_it_and_a_name_stays_text(hooked, supervisor):
    team.arrive(uuid4(), supervisor, uuid4())
    ask(Robot.objects.create(name="fresh"), minutes_ago=9)
    ask(Robot.objects.create(name="<!channel> @all"), minutes_ago=11)
    watch_a_while()
    [text] = [post["text"] for post in hooked.posts]
    assert text.startswith("&lt;!channel&gt; @\u200ball needs help, and nobody has answered in 10")


def test_a_failed_message_is_tried_again_later(hooked, robot):
    hooked.status = 500
    ask(robot)
    watch_a_while()
    assert (len(hooked.posts), Webhook.load().is_failing) == (1, True)
    hooked.status = 204
    for _ in range(2):
        Webhook.objects.update(next_try_at=timezone.now())
        watch_a_while()
    assert (len(hooked.posts), Webhook.load().is_failing) == (2, False)


def test_of_several_web_processes_one_sends(transactional_db, hooked, robot):
    def another_process():
        watch_a_while()
        connection.close()

    ask(robot)
    hooked.may_answer.clear()
    with ThreadPoolExecutor(1) as thread:
        first = thread.submit(another_process)
        while not (hooked.posts or first.done()):
            threading.Event().wait(0.01)
        watch_a_while()  # The first is still waiting for its answer.
        hooked.may_answer.set()
        first.result()
    watch_a_while()
    assert len(hooked.posts) == 1


async def test_the_event_loop_runs_on_while_the_receiver_is_silent(
    transactional_db, hooked, robot, monkeypatch
):
    monkeypatch.setattr(webhook, "CHECK_S", 0)
    monkeypatch.setattr(webhook, "TIMEOUT_S", 60)
    await sync_to_async(ask)(robot)
    hooked.may_answer.clear()
    watching = asyncio.create_task(webhook.Watch().run())
    while not hooked.posts:  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    watching.cancel()
    hooked.may_answer.set()
    while not (row := await Webhook.objects.aget()).announced_id and not row.failure:  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    assert row.failure == ""


def test_setting_testing_and_removing_it_never_shows_the_secret(
    receiver, administrator, browser_of, monkeypatch, caplog
):
    client, pages = browser_of(administrator), []

    def post(**data):
        pages.append(client.post("/webhook/", data, follow=True).text)
        return pages[-1]

    assert "Give the whole address" in post(address="hooks.example", patience_min=5)
    post(address=receiver.url, patience_min=5)
    post(address="", patience_min=7)
    assert (Webhook.load().url, Webhook.load().patience_min) == (receiver.url, 7)
    assert "accepted the test message" in post(test="")
    assert receiver.posts[0]["text"].endswith("sent by administrator. http://testserver/")
    receiver.status = 404
    assert "The receiver answered 404 Not Found." in post(test="")
    receiver.status = 307
    assert ("Redirects are not followed" in post(test=""), len(receiver.posts)) == (True, 3)
    monkeypatch.setattr(webhook, "TIMEOUT_S", 0.05)
    receiver.may_answer.clear()
    assert "did not answer within" in post(test="")
    post(remove="")
    assert not webhook.send("Nobody hears this.")
    assert [change.field for change in Change.objects.all()] == [
        "address",
        "patience_min",
        "address",
    ]
    shown = "".join([*pages, caplog.text, str(list(Change.objects.values()))])
    assert SECRET_PATH not in shown and "a private answer" not in shown
