"""Stop, from a request to the robots' sockets. tests/system/test_real_robot.py moves real ones."""

import asyncio
from uuid import uuid4

import numpy as np
import pytest
from asgiref.sync import sync_to_async
from channels.testing import HttpCommunicator
from django.conf import settings
from django.db import OperationalError
from django.db.backends.utils import CursorWrapper
from django.test import Client
from msgspec.structs import replace

from robots import CustomTask, protocol
from robots.protocol import Claim, Directive, Fleet, Hold, Problem, Status, Stop
from robots.tasks.adapter import AdaptedEnv
from robots.tasks.description import describe
from tests.agent.test_steering import Follower
from tests.web.sockets import HELLO, HOST
from thrifty.episode import Episode
from thriftyweb.accounts.models import ApiToken
from thriftyweb.accounts.recognition import known_people
from thriftyweb.body_limit import refuse
from thriftyweb.fleet.live import database, hub, stop_relay
from thriftyweb.fleet.live.stop_shortcut import StopShortcut
from thriftyweb.fleet.models import Change, Robot
from thriftyweb.training import store

REAL = replace(HELLO, is_real=True)


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(stop_relay, "CONFIRM_S", 0.05)


@pytest.fixture
def break_database(monkeypatch):
    def fail(*_):
        raise OperationalError("down")

    with monkeypatch.context() as patch:
        yield lambda: patch.setattr(CursorWrapper, "_execute", fail) or patch.undo


async def request(client, method, path):
    return await sync_to_async(getattr(client, method))(f"/api/v1/{path}")


async def state_of(client, wanted):
    async with asyncio.timeout(20):
        while True:
            robots = (await request(client, "get", "stop")).json()["robots"]
            if [robot["state"] for robot in robots] == [wanted]:
                return
            await asyncio.sleep(0.02)


async def real(site, robot, hello=REAL):
    arm = await site.robot(robot, hello)
    await arm.say(Status(state="autonomous", policy_version=1, request=None))
    await arm.expect(Directive)
    await database.write(lambda: None)  # Its row says that it is real.
    return arm


async def confirm(arm):
    hold = Hold(id=uuid4(), cause="Stopped.", stop=(await arm.expect(Stop)).id)
    await arm.say(Status(state="held", policy_version=1, request=None, hold=hold))
    return hold


def described(name, low, high):
    task = CustomTask().described(name, AdaptedEnv(Follower(low, high), 10))
    sizes = {"observation_size": 4, "action_size": 2}
    return task, replace(HELLO, task=name, description=describe(task), **sizes)


@pytest.mark.parametrize("by", ["session", "token"])
async def test_stop_needs_no_database_and_is_recorded_later(
    site, robot, viewer, api_of, browser_of, break_database, by
):
    arm = await real(site, robot)
    client = await sync_to_async(api_of if by == "token" else browser_of)(viewer)
    await state_of(client, "free")
    mend = break_database()
    assert (await request(client, "post", "stop")).json()["unconfirmed"] == ["arm 1"]
    await confirm(arm)
    await state_of(client, "confirmed")
    stranger = Client(headers={"Authorization": "Bearer tw_wrong"})
    assert (await request(stranger, "post", "stop")).status_code == 503
    mend()
    browser = await site.browser(viewer)
    await browser.expect(Fleet, lambda fleet: fleet.robots[0].is_stopped and fleet.robots[0].hold)
    assert await Change.objects.filter(username="viewer", new="stopped").acount() == 1
    assert not [each for each in await arm.drain() if isinstance(each, int | Stop)]


async def test_stored_tokens_and_sessions_are_known_until_they_end(site, viewer, browser_of):
    token = await sync_to_async(ApiToken.issue)(viewer)
    client = await sync_to_async(browser_of)(viewer)
    secrets = token, await sync_to_async(lambda: client.session.session_key)()
    await database.read(known_people.reload)
    assert list(map(known_people.username_of, secrets)) == ["viewer", "viewer"]
    await ApiToken.objects.all().adelete()
    viewer.set_password("another")
    await viewer.asave()
    await database.read(known_people.reload)
    assert list(map(known_people.username_of, secrets)) == [None, None]


async def test_another_site_cannot_press_stop_with_a_known_session(site, viewer, browser_of):
    client = await sync_to_async(browser_of)(viewer, enforce_csrf_checks=True)
    assert (await request(client, "get", "stop")).status_code == 200
    assert (await request(client, "post", "stop")).status_code == 403


@pytest.mark.parametrize(
    ("origin", "is_known", "is_pressed"),
    [(f"http://{HOST}", True, True), (f"http://{HOST}", False, False)]
    + [(origin, True, False) for origin in ("http://elsewhere.example", "null", None)],
)
async def test_only_a_known_session_on_our_own_page_presses_stop_ahead_of_django(
    site, robot, viewer, origin, is_known, is_pressed
):
    async def django(scope, receive, send):
        await refuse(send, 418, "Django would decide.")

    arm, browser = await real(site, robot), await site.browser(viewer)
    key = browser.client.cookies[settings.SESSION_COOKIE_NAME].value if is_known else "wrong"
    headers = {"host": HOST, "origin": origin, "cookie": f"{settings.SESSION_COOKIE_NAME}={key}"}
    raw = [(name.encode(), value.encode()) for name, value in headers.items() if value]
    shortcut = StopShortcut(django, site.hubs[-1].stops)
    answer = await HttpCommunicator(shortcut, "POST", "/api/v1/stop", b"", raw).get_response(20)
    assert answer["status"] == (200 if is_pressed else 418)
    assert (await arm.expect(Stop)).by == "viewer" if is_pressed else await arm.drain() == []


@pytest.mark.parametrize("lost", ["nothing", "the message"])
async def test_stop_reaches_a_real_robot_once_and_no_simulator(
    site, robot, viewer, api_of, monkeypatch, lost
):
    arm = await real(site, robot)
    simulator = await real(site, await Robot.objects.acreate(name="sim"), HELLO)
    with monkeypatch.context() as patch:
        if lost == "the message":
            patch.setattr(stop_relay, "running", [])
        await request(await sync_to_async(api_of)(viewer), "post", "stop")
    assert (await arm.expect(Stop)).by == "viewer"
    await asyncio.sleep(2 * hub.POLL_S)
    assert [type(each) for each in await arm.drain()] == [Directive]
    assert await simulator.drain() == []


async def test_a_robot_that_was_offline_is_stopped_before_it_is_told_to_work(
    site, robot, viewer, api_of
):
    await (await real(site, robot)).leave()
    client = await sync_to_async(api_of)(viewer)
    await state_of(client, "free")
    assert (await request(client, "post", "stop")).json()["unconfirmed"] == ["arm 1"]
    await (await site.browser(viewer)).expect(Fleet, lambda fleet: fleet.robots[0].is_stopped)
    arm = await site.robot(robot, REAL)
    _, stop, directive = [await arm.next() for _ in range(3)]
    assert (stop.by, directive.paused) == ("viewer", True)


async def test_only_its_drivers_resume_a_robot_and_never_past_a_newer_stop(
    site, robot, viewer, supervisor, colleague, api_of
):
    arm, browser = await real(site, robot), await site.browser(viewer)
    await (await Robot.objects.acreate(name="other")).limited_users.aadd(colleague)
    clients = [await sync_to_async(api_of)(user) for user in (viewer, colleague, supervisor)]

    async def resume(client, hold):
        return (await request(client, "post", f"robots/arm 1/resume?hold={hold.id}")).status_code

    async def stopped():
        await request(clients[0], "post", "stop")
        hold = await confirm(arm)
        await browser.expect(Fleet, lambda f: f.robots[0].hold == hold and f.robots[0].is_stopped)
        await database.write(lambda: None)
        return hold

    first, second = await stopped(), await stopped()
    assert await resume(clients[2], first) == 409
    assert [await resume(client, second) for client in clients] == [403, 403, 204]
    assert (await arm.expect(Directive, lambda d: not d.paused)).resumed == second.id


async def test_a_released_robot_whose_bounds_are_places_cannot_be_driven(site, supervisor):
    robot = await Robot.objects.acreate(name="old", task="dataset:old")
    arm = await site.robot(robot, described(robot.task, (0, 0), (512, 512))[1])
    await arm.ask()
    browser = await site.browser(supervisor)
    fleet = await browser.expect(Fleet, lambda fleet: fleet.robots[0].state == "waiting")
    assert fleet.queue == [] and "from 0 to 512" in fleet.robots[0].drive_refusal
    for claim, cause in [(Claim(), "No robot is waiting"), (Claim(robot=robot.pk), "`hold=`")]:
        await browser.say(claim)
        assert cause in (await browser.expect(Problem)).detail


@pytest.mark.parametrize("has_hold", [False, True])
async def test_imported_places_keep_a_robot_with_no_hold_from_being_driven(
    site, supervisor, has_hold
):
    robot = await Robot.objects.acreate(name="unit", task="dataset:unit")
    task, hello = described(robot.task, (-1, -1), (1, 1))
    arm = await site.robot(robot, replace(hello, is_real=True, has_hold=has_hold))
    await arm.ask()
    browser = await site.browser(supervisor)
    await browser.expect(Fleet, lambda fleet: fleet.queue)
    path = np.cumsum(np.random.default_rng(0).normal(0, 0.02, (200, 4)), axis=0)
    episode = Episode.from_demonstration(path[:-1], path[1:, 2:])
    await sync_to_async(store.add_episodes)(task, [episode], "import")
    await browser.say(Claim(robot=robot.pk))
    answer = await browser.expect(Problem | protocol.Granted)
    assert (
        isinstance(answer, protocol.Granted) if has_hold else "follows the robot" in answer.detail
    )
