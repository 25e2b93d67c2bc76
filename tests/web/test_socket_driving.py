import asyncio
import json
import threading
from uuid import uuid4

import pytest

from robots import protocol
from robots.protocol import Act, Directive, FrameAck, LeaseEnded, Problem, Release, View, Watch
from thriftyweb.fleet.live import database
from thriftyweb.fleet.models import Robot

ACTION = [1.0, 0.0, 0.0, 0.45, -1.0]


async def inputs(arm):
    return [message for message in await arm.drain() if isinstance(message, Act | Release)]


async def test_an_action_reaches_the_robot_once(site, robot, supervisor):
    arm, browser, lease = await site.driving(robot, supervisor)
    act = Act(lease=lease, step=5, action=ACTION)
    await browser.say(act)
    await browser.say(act)
    assert (await browser.expect(Problem)).code == "stale"
    assert await inputs(arm) == [act]


async def test_a_real_time_robot_gets_every_input_but_one_from_the_future(site, robot, supervisor):
    state = protocol.RealTime(rate_hz=30, steps=2)
    arm, browser, lease = await site.driving(robot, supervisor, real_time=state)
    acts = [Act(lease=lease, step=step, action=ACTION, input="places") for step in (3, 3, 5, 6)]
    for act in acts:
        await browser.say(act)
    assert (await browser.expect(Problem)).code == "stale"
    assert await inputs(arm) == acts[:3]


async def test_driving_goes_on_while_the_database_is_stuck(site, robot, supervisor):
    arm, browser, lease = await site.driving(robot, supervisor)
    unstuck = threading.Event()
    stuck = asyncio.gather(database.write(unstuck.wait), database.read(unstuck.wait))
    try:
        await arm.say(protocol.Status(state="driven", policy_version=1, request=None))
        await browser.say(Act(lease=lease, step=5, action=ACTION))
        await arm.expect(Act)
        await arm.show(6, lease)
        assert (await browser.expect(View)).step == 6
    finally:
        unstuck.set()
        await stuck


@pytest.mark.parametrize(
    ("changes", "code", "cause"),
    [
        ({"step": 4}, "stale", "step 4"),
        ({"step": 6}, "stale", "step 6"),
        ({"lease": str(uuid4())}, "stale", "lease"),
        ({"action": [1.01, 0, 0, 0, 0]}, "malformed", "action[0]"),
        ({"action": [0, float("nan"), 0, 0, 0]}, "malformed", "malformed"),
        ({"action": [0, None, 0, 0, 0]}, "malformed", "action[1]"),
        ({"action": [0, 0]}, "malformed", "5 numbers"),
        ({"input": "places"}, "malformed", "Only a real-time robot"),
        ({"type": "dance"}, "malformed", "dance"),
        ({"padding": "x" * 5000}, "too_large", "4096"),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, str) else "",
)
async def test_a_bad_action_names_its_cause_and_moves_nothing(
    site, robot, supervisor, changes, code, cause
):
    arm, browser, lease = await site.driving(robot, supervisor)
    good = {"type": "act", "lease": str(lease), "step": 5, "action": ACTION}
    await browser.send_to(text_data=json.dumps(good | changes))
    problem = await browser.expect(Problem)
    assert problem.code == code
    assert cause in problem.detail
    await browser.send_to(text_data=json.dumps(good))
    assert await inputs(arm) == [Act(lease=lease, step=5, action=ACTION)]


@pytest.mark.parametrize(
    "junk", ["{", "[]", "null", "[" * 4000, b"\0\0\0\5junk"], ids=lambda j: j[:4]
)
async def test_junk_is_refused_on_both_sockets(site, robot, supervisor, junk):
    for socket in (await site.robot(robot), await site.browser(supervisor)):
        await socket.send_to(**{"bytes_data" if isinstance(junk, bytes) else "text_data": junk})
        assert (await socket.expect(Problem)).code == "malformed"


async def test_another_supervisor_cannot_use_the_lease(site, robot, supervisor, colleague):
    arm, _, lease = await site.driving(robot, supervisor)
    other = await site.browser(colleague)
    for message in Act(lease=lease, step=5, action=ACTION), Release(lease=lease, choice="give_up"):
        await other.say(message)
        assert (await other.expect(Problem)).code == "stale"
    assert await inputs(arm) == []


async def test_an_action_sent_after_control_returned_moves_nothing(site, robot, supervisor):
    arm, browser, lease = await site.driving(robot, supervisor)
    await arm.say(LeaseEnded(lease=lease, ending="ceded"))
    assert (await browser.expect(LeaseEnded)).ending == "ceded"
    await browser.say(Act(lease=lease, step=5, action=ACTION))
    assert await inputs(arm) == []


@pytest.mark.parametrize(
    ("view", "choices"),
    [
        ({}, ["hand_back", "give_up"]),
        ({"is_demonstration": True}, ["discard"]),
        ({"is_demonstration": True, "outcome": "success"}, ["keep", "discard"]),
    ],
)
async def test_only_choices_that_fit_reach_the_robot(site, robot, supervisor, view, choices):
    arm, browser, lease = await site.driving(robot, supervisor, **view)
    for choice in ("hand_back", "give_up", "keep", "discard"):
        await browser.say(Release(lease=lease, choice=choice))
    assert [release.choice for release in await inputs(arm)] == choices


async def test_a_slow_viewer_gets_the_newest_frame_and_holds_nobody_up(site, robot, viewer):
    arm, slow, quick = (
        await site.robot(robot),
        await site.browser(viewer),
        await site.browser(viewer),
    )
    for browser in slow, quick:
        await browser.say(Watch(robot=robot.pk))
        await browser.drain()
    for step in range(5):
        await arm.show(step)
        assert (await quick.expect(View)).step == step
        await quick.say(FrameAck(robot=robot.pk))
    assert [view.step for view in await slow.drain() if isinstance(view, View)] == [0]
    await slow.say(FrameAck(robot=robot.pk))
    assert ((await slow.expect(View)).step, slow.pictures) == (4, [b"main", b"side"])


async def test_the_robot_is_asked_only_for_what_someone_watches(site, robot, viewer):
    arm, browser = await site.robot(robot), await site.browser(viewer)
    assert (await arm.expect(Directive)).detail == "none"
    for watch, detail in (Watch(thumbnails=True), "thumbnail"), (Watch(robot=robot.pk), "full"):
        await browser.say(watch)
        assert (await arm.expect(Directive)).detail == detail
    await browser.leave()
    assert (await arm.expect(Directive)).detail == "none"


async def test_a_new_viewer_sees_a_robot_that_stands_still(site, robot, supervisor, viewer):
    await site.driving(robot, supervisor)
    browser = await site.browser(viewer)
    await browser.say(Watch(thumbnails=True))
    assert ((await browser.expect(View)).step, browser.pictures) == (5, [b"main"])


async def test_a_new_alpha_reaches_the_robot(site, robot):
    arm = await site.robot(robot)
    assert (await arm.expect(Directive)).alpha == 0.01
    await Robot.objects.aupdate(alpha=0.3)
    assert (await arm.expect(Directive)).alpha == 0.3
