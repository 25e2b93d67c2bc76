"""What a web process does for a large fleet, and what it gives up when it is overloaded."""

import asyncio
import multiprocessing
import os
import signal
import threading
import time
from urllib.parse import urlsplit
from uuid import uuid4

import msgspec
import numpy as np
import pytest
import simplejpeg
from asgiref.sync import sync_to_async
from channels.testing import HttpCommunicator
from django.core.asgi import get_asgi_application
from django.db import connection
from msgspec.structs import replace
from websockets.sync.server import serve

from robots import protocol
from robots.agent.link import Link
from robots.agent.server import Server
from robots.protocol import Accepted, Act, Directive, Fleet, FrameAck, Problem, Status, View, Watch
from tests import examples
from tests.web.sockets import HELLO, PATIENCE_S
from tests.web.test_socket_stop import confirm, real
from thrifty.episode_file import dump_episode
from thriftyweb import offloading, prepared, uploads
from thriftyweb.fleet.live import database, outbox, pace, robot_consumer, shedding
from thriftyweb.fleet.live.shedding import Shedding
from thriftyweb.fleet.models import Lease, Robot
from thriftyweb.training import store
from thriftyweb.training.models import Episode

OVERLOADED, CALM = (0.1, 0.9), (0.001, 0.4)  # A second's lag in [s], and cores.
AUTONOMOUS = Status(state="autonomous", policy_version=1, request=None)


def levels_after(seconds):
    load = Shedding()
    return [load.note_second(*second) or load.number for second in seconds]


def test_the_level_rises_with_lasting_lag_and_falls_slowly():
    assert levels_after([OVERLOADED] * 8) == [0, 1, 1, 2, 2, 3, 3, 3]
    assert levels_after([OVERLOADED, CALM] * 8) == [0] * 16
    assert levels_after([OVERLOADED] * 6 + [CALM] * 30)[6::10] == [3, 2, 1]
    assert levels_after([OVERLOADED] * 6 + [CALM] * 30)[-1] == 0


def test_an_idle_server_on_a_busy_machine_sheds_nothing():
    assert levels_after([(0.1, 0.05)] * 8) == [0] * 8


def test_a_server_with_no_room_does_not_take_back_what_it_shed():
    assert levels_after([OVERLOADED] * 2 + [(0.001, 0.9)] * 30)[-1] == 1


@pytest.fixture
def overload(site, monkeypatch):
    """Sets every hub to the highest level. What is shed stays so until the test changes that."""
    highest = shedding.LEVELS[-1]._replace(thumbnail_interval_s=1e6, status_interval_s=1e12)
    monkeypatch.setattr(shedding, "LEVELS", (shedding.LEVELS[0], highest))
    monkeypatch.setattr(robot_consumer, "REFUSAL_DELAY_S", 0)

    def set_level(number=1):
        for hub in site.hubs:
            hub.shedding.number = number

    return set_level


async def test_thumbnails_are_shed_until_someone_opens_the_robot(site, robot, viewer, overload):
    arm, browser = await site.robot(robot), await site.browser(viewer)
    await browser.say(Watch(thumbnails=True))
    await arm.expect(Directive, lambda directive: directive.detail == "thumbnail")
    overload()
    await browser.expect(Fleet, lambda fleet: "overloaded" in "".join(fleet.troubles))
    await arm.send_to(bytes_data=protocol.pack_frame(examples.view(1, None), [b"small"]))
    await browser.expect(View)
    assert not await arm.drain()  # With no acknowledgement, a robot sends no other frame.
    await browser.say(Watch(robot=robot.pk))
    await arm.expect(FrameAck)
    await arm.show(2)


async def test_statuses_are_shed_while_driving_and_stop_go_on(site, robot, supervisor, overload):
    arm, browser, lease = await site.driving(robot, supervisor)
    other = await site.robot(await Robot.objects.acreate(name="other"))
    real_robot = await Robot.objects.acreate(name="real", is_real=True)
    await other.expect(Directive)
    overload()
    for version in (7, 8):
        await other.say(replace(AUTONOMOUS, policy_version=version))
    await other.show()

    real_arm = await real(site, real_robot)  # It is let in, or Stop could not reach it.
    await browser.say(act := Act(lease=lease, step=5, action=[0.5] * 5))
    assert await arm.expect(Act) == act
    await arm.show(6, lease)
    while (view := await browser.expect(View)).step == 5:  # Two hubs repeat it when they meet.
        await browser.say(FrameAck(robot=robot.pk))
    assert view.step == 6
    pressing = asyncio.create_task(site.hubs[-1].stops.press("supervisor"))
    hold = await confirm(real_arm)
    await pressing
    fleet = await browser.expect(Fleet, lambda fleet: fleet.robots[2].hold == hold)
    assert (fleet.robots[1].policy_version, site.hubs[0].shedding.shed_statuses) == (None, 1)

    overload(0)
    await browser.expect(Fleet, lambda f: f.robots[1].policy_version == 8 and not f.troubles)


async def test_a_new_robot_is_refused_with_the_cause_and_let_in_later(site, robot, overload):
    overload()
    arm = await site.robot(robot)
    assert await arm.next() == Problem(code="unavailable", detail=robot_consumer.OVERLOADED)
    closing = await arm.receive_output(PATIENCE_S)
    assert closing["code"] == protocol.CLOSE_TRY_AGAIN
    assert closing["reason"] == robot_consumer.OVERLOADED
    overload(0)
    assert isinstance(await (await site.robot(robot)).next(), Accepted)


def test_a_refused_robot_logs_the_cause_and_tries_again(caplog):
    refusals = [robot_consumer.OVERLOADED] * 2 + [""]  # The first to be sent has no reason.

    def answer(socket):
        socket.recv()
        if refusals:
            socket.send(protocol.encode(Problem(code="unavailable", detail=refusals[-1])))
            socket.close(protocol.CLOSE_TRY_AGAIN, refusals.pop())
        else:
            socket.send(protocol.encode(Accepted(name="arm", uid=uuid4())))
            list(socket)

    with serve(answer, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        link = Link(Server(f"http://127.0.0.1:{server.socket.getsockname()[1]}", "twr_a"), HELLO)
        link.start()
        while not (link.identity or link.refusal):
            link.wait(link.orders, 0.1)
        link.close()
    assert link.refusal is None
    assert sum(robot_consumer.OVERLOADED in message for message in caplog.messages) == 1


async def test_changes_add_up_to_the_whole_fleet(site, robot, supervisor):
    path = f"{protocol.SUPERVISOR_PATH}?{protocol.CHANGES_QUERY}"
    arm, whole = await site.robot(robot), await site.browser(supervisor)
    await arm.say(AUTONOMOUS)
    await whole.expect(Fleet, lambda fleet: fleet.robots[0].state == "autonomous" and fleet.team)
    browser = await site.browser(supervisor, path)
    built = msgspec.to_builtins(await browser.expect(Fleet))
    await arm.ask()
    wanted = await whole.expect(Fleet, lambda fleet: fleet.queue)
    change = await browser.expect(protocol.FleetChange)
    assert set(change.robots[robot.pk]) == {"state", "reason"}
    built["robots"][0] |= change.robots[robot.pk]
    built |= change.rest | {"queue": msgspec.to_builtins(change.queue)}
    assert protocol.decode(msgspec.json.encode(built), Fleet) == wanted


async def test_a_lightened_picture_that_stays_is_sent_again_sharp(monkeypatch):
    monkeypatch.setattr(outbox, "SHARPEN_AFTER_S", 0)
    monkeypatch.setattr(pace, "SLOW_S", 1e6)
    pixels = np.random.default_rng(0).integers(256, size=(64, 64, 3), dtype=np.uint8)
    frame = protocol.pack_frame(examples.view(1, None), [simplejpeg.encode_jpeg(pixels)])
    box = outbox.Outbox()
    box.pace.level = 3
    box.put_frame(1, frame)
    assert len(await box.take()) < len(frame)
    box.acknowledge(1)
    assert await asyncio.wait_for(box.take(), PATIENCE_S) == frame
    box.acknowledge(1)
    assert box.pace.level == 0


@pytest.fixture
def large_fleet(transactional_db, settings, tmp_path, monkeypatch):
    """Work is offloaded, to children that use the test's database and files."""
    monkeypatch.setattr(offloading, "LARGE_FLEET", 0)
    monkeypatch.setattr(offloading, "_thread", threading.local())
    monkeypatch.setenv("DJANGO_SETTINGS_MODULE", "thriftyweb.settings")
    monkeypatch.setenv("THRIFTY_HOME", str(tmp_path))
    name = connection.settings_dict["NAME"]
    if url := os.environ.get("DATABASE_URL"):
        monkeypatch.setenv("DATABASE_URL", urlsplit(url)._replace(path=f"/{name}").geturl())
    else:
        (tmp_path / "db.sqlite3").symlink_to(name)
    settings.ALLOWED_HOSTS = ["localhost", "added.example"]
    others = set(multiprocessing.active_children())
    yield
    for child in set(multiprocessing.active_children()) - others:
        child.kill()
        child.join()


def child_when_ready():
    while (pid := offloading.call(os.getpid)) == os.getpid():
        time.sleep(0.05)
    return pid


async def test_a_large_fleet_is_dispatched_in_children(large_fleet, site, robot, supervisor):
    await asyncio.gather(database.write(child_when_ready), database.read(child_when_ready))
    _, browser, lease = await site.driving(robot, supervisor)
    await browser.expect(Fleet, lambda fleet: fleet.robots[0].driver == "supervisor")
    second = await site.browser(supervisor)
    await second.say(protocol.Claim(robot=robot.pk))
    assert (await second.expect(Problem)).detail == f"Someone else is driving {robot}."
    await browser.leave()
    await second.expect(Fleet, lambda fleet: fleet.queue)
    assert (await Lease.objects.aget(pk=lease)).ending == "driver_left"


async def test_a_child_stores_uploads_and_its_death_loses_none(large_fleet, robot, monkeypatch):
    monkeypatch.setattr(uploads, "AT_ONCE", 1)
    application = uploads.UploadOffloading(get_asgi_application())
    token, data = await sync_to_async(robot.issue_token)(), dump_episode(examples.episode())

    async def upload(body, token=token):
        headers = [(b"host", b"added.example"), (b"authorization", f"Bearer {token}".encode())]
        request = HttpCommunicator(application, "POST", "/api/v1/episodes", body, headers)
        return (await request.get_response(120))["status"]

    child = await asyncio.wrap_future(application.threads.submit(child_when_ready))
    assert [await upload(data, "twr_wrong"), await upload(b"no episode")] == [401, 422]
    assert await upload(data) == 201
    os.kill(child, signal.SIGKILL)
    assert [await upload(data), await upload(data)] == [503, 200]
    assert len(await sync_to_async(store.read_episode)(await Episode.objects.aget())) == 5


def test_a_prepared_query_answers_as_the_orm_does(robot):
    process, hold = uuid4(), {"cause": "It's 100%s held."}

    @prepared.Update
    def change(name, process, hold):
        return Robot.objects.filter(name=name), {"process": process, "hold": hold}

    select = prepared.Select(lambda process: Robot.objects.filter(process=process))
    assert [change(name, process, hold) for name in (robot.name, "' OR 1=1 --")] == [1, 0]
    [found] = select.poll(process)
    assert (found.process, found.hold) == (process, hold)
    assert vars(found) | {"_state": 0} == vars(Robot.objects.get()) | {"_state": 0}
    assert select.poll(process)[0] is found
    assert select.first(uuid4()) is None
    change(robot.name, process, None)
    assert select.poll(process)[0].hold is None
