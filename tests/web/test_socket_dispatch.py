import asyncio

import pytest

from robots import protocol
from robots.protocol import Claim, Directive, Fleet, Granted, LeaseEnded, Problem, Status
from thriftyweb.fleet.live import supervisor_side
from thriftyweb.fleet.models import HelpRequest, Lease, Robot

WORKING = Status(state="autonomous", policy_version=1, request=None)


async def test_the_oldest_request_is_served_first_and_says_why(site, robot, supervisor):
    newer, older = robot, await Robot.objects.acreate(name="arm 2")
    browser = await site.browser(supervisor)
    await (await site.robot(older)).ask("risky")
    await browser.expect(Fleet, lambda fleet: fleet.queue)
    await (await site.robot(newer)).ask("novel")
    queue = (await browser.expect(Fleet, lambda fleet: len(fleet.queue) == 2)).queue
    assert [(e.robot, e.reason) for e in queue] == [(older.pk, "risky"), (newer.pk, "novel")]

    await browser.say(Claim())
    granted = await browser.expect(Granted)
    assert (granted.robot, granted.purpose) == (older.pk, "help")
    await browser.say(Claim())
    assert "already" in (await browser.expect(Problem)).detail


@pytest.mark.parametrize("asks", [True, False])
async def test_of_two_who_claim_at_once_only_one_drives(site, robot, supervisor, colleague, asks):
    arm = await site.robot(robot)
    await (arm.ask() if asks else arm.say(WORKING))
    browsers = [await site.browser(user) for user in (supervisor, colleague)]
    await browsers[0].expect(Fleet, lambda fleet: fleet.robots[0].state != "offline")
    await asyncio.gather(*(browser.say(Claim(robot=robot.pk)) for browser in browsers))
    answers = [await browser.expect(Granted | Problem) for browser in browsers]
    assert {type(answer) for answer in answers} == {Granted, Problem}
    assert (await Lease.objects.aget()).purpose == ("help" if asks else "takeover")


async def test_claims_that_cannot_be_met_say_why(site, robot, supervisor):
    browser = await site.browser(supervisor)

    async def cause(claim):
        await browser.say(claim)
        return (await browser.expect(Problem)).detail

    assert "No robot is waiting" in await cause(Claim())
    assert "no robot 9999" in await cause(Claim(robot=9999))
    assert "offline" in await cause(Claim(robot=robot.pk))
    await (await site.robot(robot)).say(
        Status(state="no_policy", policy_version=None, request=None)
    )
    await browser.expect(Fleet, lambda fleet: fleet.robots[0].state == "no_policy")
    assert "no policy" in await cause(Claim(robot=robot.pk))
    assert not await Lease.objects.aexists()


@pytest.mark.parametrize("how", ["closes the tab", "DRIVER_SILENCE_S", "DRIVER_IDLE_S"])
async def test_a_driver_who_vanishes_returns_the_request_to_its_place(
    site, robot, supervisor, colleague, monkeypatch, how
):
    arm, browser, _ = await site.driving(robot, supervisor)
    asked_at = (await HelpRequest.objects.aget()).asked_at.timestamp()
    other = await site.browser(colleague)
    await other.expect(Fleet, lambda fleet: fleet.robots[0].driver == "supervisor")
    if how == "closes the tab":
        await browser.leave()
    else:
        monkeypatch.setattr(supervisor_side, how, 0)
    assert (await arm.expect(Directive)).lease is None
    fleet = await other.expect(Fleet, lambda fleet: fleet.queue)
    assert [entry.asked_at for entry in fleet.queue] == [asked_at]


async def test_a_request_closes_when_control_returns(site, robot, supervisor):
    arm, browser, lease = await site.driving(robot, supervisor)
    await arm.say(LeaseEnded(lease=lease, ending="ceded"))
    await arm.say(WORKING)
    fleet = await browser.expect(Fleet, lambda fleet: fleet.robots[0].state == "autonomous")
    assert (fleet.queue, fleet.robots[0].driver, fleet.robots[0].reason) == ([], None, None)


async def test_a_robot_that_reconnects_has_no_driver_and_the_same_request(site, robot, supervisor):
    arm, browser, _ = await site.driving(robot, supervisor)
    request = await HelpRequest.objects.aget()
    await arm.leave()
    assert (await browser.expect(LeaseEnded)).ending == "robot_left"
    assert not (await browser.expect(Fleet, lambda f: f.robots[0].state == "offline")).queue

    arm = await site.robot(robot)
    await arm.ask(request_id=request.uid)
    assert (await arm.expect(Directive)).lease is None
    await browser.expect(Fleet, lambda fleet: fleet.queue)
    assert await HelpRequest.objects.acount() == 1


async def test_a_second_connection_replaces_the_first(site, robot, viewer):
    first = await site.robot(robot)
    await first.expect(Directive)
    second = await site.robot(robot)
    await second.say(WORKING)
    assert await first.expect(int) == protocol.CLOSE_REPLACED
    await first.leave()
    await second.ask()
    browser = await site.browser(viewer)
    fleet = await browser.expect(Fleet, lambda fleet: fleet.queue)
    assert fleet.robots[0].state == "waiting"
