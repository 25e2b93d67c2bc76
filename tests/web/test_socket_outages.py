"""What the hub mends by itself. tests/system/test_chaos.py kills the real processes."""

from datetime import timedelta
from uuid import uuid4

import pytest
from django.db import OperationalError, transaction
from django.utils import timezone

from robots import protocol
from robots.protocol import Fleet, FrameAck, View, Watch
from thriftyweb.fleet.live import database, hub
from thriftyweb.fleet.live.credentials import Credentials
from thriftyweb.fleet.live.outbox import FRAMES_IN_FLIGHT
from thriftyweb.fleet.live.pace import LEVELS, Pace
from thriftyweb.fleet.models import HelpRequest, Lease, Presence, Robot, WebProcess


@pytest.fixture(autouse=True)
def quick_liveness_checks(monkeypatch):
    monkeypatch.setattr(hub, "LIVENESS_CHECK_S", 0.05)


def fail(*_):
    raise OperationalError("down")


async def test_a_dead_process_loses_its_robots_and_its_drivers(site, robot, supervisor, viewer):
    await (await site.robot(robot)).ask()
    browser = await site.browser(viewer)
    await browser.expect(Fleet, lambda fleet: fleet.queue)

    def leave_behind():
        long_ago, process = timezone.now() - timedelta(hours=1), uuid4()
        WebProcess.objects.create(pk=process, started_at=timezone.now(), seen_at=long_ago)
        Robot.objects.create(name="stray", state="autonomous", process=process)
        socket = Presence.objects.create(pk=uuid4(), user=supervisor, process=process).pk
        Lease.objects.create(robot=robot, socket=socket, request=HelpRequest.objects.get())
        HelpRequest.objects.update(state="claimed")

    await database.write(transaction.atomic(leave_behind))
    await browser.expect(
        Fleet,
        lambda f: f.queue and not f.team and [r.state for r in f.robots] == ["waiting", "offline"],
    )
    assert (await Lease.objects.aget()).ending == "driver_left"


async def test_a_robot_that_connects_elsewhere_leaves_its_old_socket_and_driver(
    site, robot, supervisor
):
    old, browser, _ = await site.driving(robot, supervisor)
    site.applications.reverse()
    await (await site.robot(robot)).ask()
    assert (await browser.expect(protocol.LeaseEnded)).ending == "robot_left"
    assert await old.expect(int) == protocol.CLOSE_REPLACED
    await old.leave()
    await browser.expect(Fleet, lambda fleet: fleet.queue and not fleet.robots[0].driver)
    await browser.drain()
    assert (await Robot.objects.aget()).state == "waiting"


async def test_without_the_database_driving_goes_on_and_newcomers_are_told_to_retry(
    site, robot, supervisor, monkeypatch
):
    arm, browser, lease = await site.driving(robot, supervisor)
    monkeypatch.setattr(hub, "read_snapshot", fail)
    monkeypatch.setattr(Credentials, "user", fail)
    await browser.expect(Fleet, lambda fleet: hub.NO_DATABASE in fleet.troubles)
    await browser.say(protocol.Act(lease=lease, step=5, action=[0] * 5))
    await arm.expect(protocol.Act)
    assert await (await site.browser(supervisor)).next() == protocol.CLOSE_TRY_AGAIN


async def test_thumbnails_take_turns_and_never_flood_a_viewer(site, viewer):
    count, browser = FRAMES_IN_FLIGHT + 3, await site.browser(viewer)
    await browser.say(Watch(thumbnails=True))
    for number in range(count):
        arm = await site.robot(await Robot.objects.acreate(name=str(number)))
        await arm.expect(protocol.Directive, lambda directive: directive.detail == "thumbnail")
        await arm.show(0), await arm.show(1)
    first = [await browser.expect(View) for _ in range(FRAMES_IN_FLIGHT)]
    assert not any(isinstance(each, View) for each in await browser.drain())
    # A robot's second frame may have replaced its first on the way between two hubs.
    seen = {view.robot: view.step for view in first}
    for robot in seen:
        await browser.say(FrameAck(robot=robot))
    while list(seen.values()) != [1] * count:
        view = await browser.expect(View)
        seen[view.robot] = view.step
        await browser.say(FrameAck(robot=view.robot))


def test_quality_follows_the_bandwidth_and_not_the_distance():
    def after(frames, seconds):
        for _ in range(frames):
            pace.note_frame(seconds)
        return pace.level

    pace = Pace()
    assert after(20, 2.0) == 0  # A script, which reports no round trips.
    pace.note_round_trip(0.3)
    assert [after(20, 0.32), after(4, 0.6), after(30, 0.6), after(60, 0.31)] == [
        0,
        1,
        len(LEVELS),
        0,
    ]
