"""Several supervisors, and an administrator, on the same robots."""

from datetime import timedelta

import pytest
from asgiref.sync import sync_to_async
from django.utils import timezone

from robots.protocol import (
    Act,
    Claim,
    Directive,
    Fleet,
    Granted,
    LeaseEnded,
    Moment,
    PassOn,
    Problem,
    Replay,
    SetAway,
    View,
    Watch,
    pack_frame,
)
from tests import examples
from thriftyweb.fleet.models import Change, FleetSettings, HelpRequest, Robot


def offered_to(*names):
    return lambda fleet: [entry.offered_to for entry in fleet.queue] == [names]


async def as_administrator(site, administrator, method, path, body=None):
    client = (await site.browser(administrator)).client
    response = await sync_to_async(getattr(client, method))(
        f"/api/v1/{path}", body, "application/json"
    )
    assert response.status_code < 300


async def test_someone_who_is_away_or_gone_is_offered_nothing(site, robot, supervisor, colleague):
    arm, first, second = (
        await site.robot(robot),
        await site.browser(supervisor),
        await site.browser(colleague),
    )
    await arm.ask()
    await first.expect(Fleet, offered_to("colleague", "supervisor"))
    await first.say(SetAway(away=True))
    await first.expect(Fleet, offered_to("colleague"))
    await second.leave()
    await first.expect(Fleet, offered_to())


async def test_a_request_is_passed_on_and_comes_back_if_nobody_is_left(
    site, robot, supervisor, colleague
):
    _, driver, _ = await site.driving(robot, supervisor)
    await driver.say(PassOn(robot=robot.pk))
    assert "Nobody else" in (await driver.expect(Problem)).detail

    other = await site.browser(colleague)
    await driver.expect(Fleet, lambda fleet: len(fleet.team) == 2)
    await driver.say(PassOn(robot=robot.pk))
    assert (await driver.expect(LeaseEnded)).ending == "passed_on"
    await other.expect(Fleet, offered_to("colleague"))
    await driver.say(Claim())
    assert (await driver.expect(Problem)).code == "unavailable"

    await other.leave()
    await driver.expect(Fleet, offered_to("supervisor"))
    await driver.say(Claim())
    assert (await driver.expect(Granted)).purpose == "help"


async def test_a_limited_supervisor_gets_only_their_robots(site, robot, supervisor):
    own = await Robot.objects.acreate(name="arm 2")
    await supervisor.own_robots.aadd(own)
    browser = await site.browser(supervisor)
    for row in (robot, own):
        await (await site.robot(row)).ask()
    fleet = await browser.expect(Fleet, lambda fleet: len(fleet.queue) == 2 and fleet.team)
    assert {entry.robot: entry.offered_to for entry in fleet.queue} == {
        robot.pk: (),
        own.pk: ("supervisor",),
    }
    await browser.say(Claim(robot=robot.pk))
    assert "not one of your robots" in (await browser.expect(Problem)).detail
    await browser.say(Claim())
    assert (await browser.expect(Granted)).robot == own.pk


async def test_the_riskiest_goes_first_but_starves_nobody(site, supervisor):
    await FleetSettings.objects.acreate(queue_order="riskiest")
    browser, ids = await site.browser(supervisor), []
    for risk in (0.2, 0.9, 0.5):
        row = await Robot.objects.acreate(name=f"risk {risk}")
        await (await site.robot(row)).ask(risk=risk)
        ids.append(row.pk)
    fleet = await browser.expect(Fleet, lambda fleet: len(fleet.queue) == 3)
    assert [entry.robot for entry in fleet.queue] == [ids[1], ids[2], ids[0]]
    await HelpRequest.objects.filter(risk=0.2).aupdate(
        asked_at=timezone.now() - timedelta(seconds=61)
    )
    await browser.say(Claim())
    assert (await browser.expect(Granted)).robot == ids[0]


async def test_only_an_administrator_takes_a_robot_from_its_driver(
    site, robot, supervisor, colleague, administrator
):
    arm, driver, lease = await site.driving(robot, supervisor)
    other, boss = await site.browser(colleague), await site.browser(administrator)
    await other.say(Claim(robot=robot.pk, force=True))
    assert (await other.expect(Problem)).code == "forbidden"

    await boss.say(Claim(robot=robot.pk, force=True))
    granted = await boss.expect(Granted)
    assert (await driver.expect(LeaseEnded)).ending == "revoked"
    await arm.expect(Directive, lambda sent: sent.lease and sent.lease.id == granted.lease)
    await driver.say(Act(lease=lease, step=5, action=[0] * 5))
    assert (await driver.expect(Problem)).code == "stale"
    assert (await Change.objects.aget()).old == "supervisor"


async def test_a_driver_removed_by_the_api_leaves_the_request_open(
    site, robot, supervisor, administrator
):
    _, driver, _ = await site.driving(robot, supervisor)
    await as_administrator(site, administrator, "delete", "robots/arm 1/driver")
    assert (await driver.expect(LeaseEnded)).ending == "revoked"
    await driver.expect(Fleet, lambda fleet: fleet.queue)


@pytest.mark.parametrize("what", ["robots/arm 1", "fleet"])
async def test_a_pause_ends_the_turn_and_keeps_the_request(
    site, robot, supervisor, administrator, what
):
    arm, driver, _ = await site.driving(robot, supervisor)
    await as_administrator(site, administrator, "patch", what, {"is_paused": True})
    assert (await driver.expect(LeaseEnded)).ending == "paused"
    await arm.expect(Directive, lambda sent: sent.paused and not sent.lease)
    await driver.say(Claim(robot=robot.pk))
    assert "paused" in (await driver.expect(Problem)).detail
    await as_administrator(site, administrator, "patch", what, {"is_paused": False})
    await driver.expect(Fleet, lambda fleet: fleet.queue)


async def test_a_replay_goes_only_to_whoever_asked(site, robot, supervisor, viewer):
    arm, driver, lease = await site.driving(robot, supervisor)
    await driver.say(Watch(robot=robot.pk))
    await driver.drain()
    watcher = await site.browser(viewer)
    await watcher.say(Replay(robot=robot.pk))
    await arm.expect(Replay)
    moments = tuple(Moment(step=step, novelty=0.1, risk=None) for step in (1, 2))
    await arm.send_to(bytes_data=pack_frame(examples.view(2, replay=moments), [b"one", b"two"]))
    assert ((await watcher.expect(View)).replay, watcher.pictures) == (moments, [b"one", b"two"])
    assert not [message for message in await driver.drain() if isinstance(message, View)]
    await driver.say(Act(lease=lease, step=5, action=[0] * 5))
    assert (await arm.expect(Act)).step == 5
