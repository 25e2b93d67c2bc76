"""A robot with a bug in it harms nobody else. `make stop` times claims beside one."""

import asyncio
import os
import random
import threading
from dataclasses import replace as changed
from itertools import islice
from uuid import uuid4

import msgspec
import pytest
from asgiref.sync import sync_to_async
from django.test import Client
from msgspec.structs import replace

from robots import protocol
from robots.protocol import Act, Ask, Claim, Directive, Fleet, Granted, Hold, Status, View
from robots.tasks.description import describe
from tests import examples
from tests.web.bad_uploads import bad_uploads
from tests.web.test_retrain import train
from tests.web.test_socket_stop import described
from thrifty.episode import Kind
from thrifty.episode_file import dump_episode
from thriftyweb.fleet import dispatch
from thriftyweb.fleet.live import database, robot_side
from thriftyweb.fleet.models import HelpRequest, Lease, Robot
from thriftyweb.training.models import Episode
from thriftyweb.training.tasks import catalog

SEEDS = range(2 * int(os.environ.get("THRIFTY_TEST_FUZZ", "1")))
TASK, HELLO = described("dataset:shared", (-1, -1), (1, 1))
STEPS = 20


def episode(who, seed, **changes):
    return examples.episode(who, seed, sizes=(4, 2), **changes)


def wrong_hello(rng):
    task = rng.choice([described(TASK.name, (-9, -9), (9, 9))[0], TASK, TASK])
    changes = [{"goal": "Other."}, {"horizon": 1}, {"rate_hz": 999.0}, {"is_judged": True}]
    changes += [{"axes": TASK.axes[::-1]}, {"settings": '{"kp": 1}'}, {"title": "<b>"}, {}]
    description = describe(changed(task, **rng.choice(changes)))
    return replace(HELLO, description=description, is_real=rng.choice([None, True, False]))


def wrong_message(rng, lease):
    """Return the arguments of `send_to` for something that a robot should not say now."""
    ask = rng.choice([None, Ask(id=uuid4(), reason="novel")])
    hold = rng.choice([None, Hold(id=uuid4(), cause="<b>" * 100, stop=uuid4())])
    version = rng.choice([None, 0, 2**31 - 1])
    view = examples.view(
        rng.randrange(99), lease, robot=1, observation=[0.5] * rng.choice([0, 10**5])
    )
    message = rng.choice(
        [
            *[Status(state="paused", policy_version=version, request=ask, hold=hold)] * 6,
            protocol.LeaseEnded(lease=lease, ending="kept", journal="theirs"),
            Act(lease=lease, step=0, action=[1, 1]),
            wrong_hello(rng),
            protocol.pack_frame(view, [rng.randbytes(rng.choice([0, 10**5]))]),
            rng.randbytes(rng.randrange(1, 50)),
        ]
    )
    if isinstance(message, bytes):
        return {"bytes_data": message}
    return {"text_data": protocol.encode(message)[: rng.choice([None, None, None, 30])]}


async def misbehave(site, token, seed, lease, user):
    rng, client = random.Random(seed), Client(headers={"Authorization": f"Bearer {token}"})
    for number, upload in enumerate(islice(bad_uploads(seed, [user.pk], episode), 60)):
        if number % 6 == 0:
            socket = await site.open(protocol.ROBOT_PATH, authorization=f"Bearer {token}")
            await socket.say(wrong_hello(rng) if number % 12 else HELLO)
        for _ in range(rng.randrange(40)):
            await socket.send_to(**wrong_message(rng, lease))
        request = upload.method, upload.path, upload.body, upload.content_type
        assert (await sync_to_async(client.generic)(*request)).status_code < 500, upload.fault


@pytest.mark.parametrize("seed", SEEDS)
async def test_a_sound_robot_is_driven_and_learns_beside_an_unruly_one(site, supervisor, seed):
    sound = await Robot.objects.acreate(name="sound", task=TASK.name)
    unruly = await Robot.objects.acreate(name="unruly", task=TASK.name)
    arm, browser = await site.robot(sound, HELLO), await site.browser(supervisor)
    await arm.ask()
    await browser.expect(Fleet, lambda fleet: fleet.queue)
    await browser.say(Claim(robot=sound.pk, demonstrate=True))
    lease = (await browser.expect(Granted)).lease
    await arm.expect(Directive, lambda directive: directive.lease)

    token = await sync_to_async(unruly.issue_token)()
    mischief = asyncio.create_task(misbehave(site, token, seed, lease, supervisor))
    steps = 0
    while steps < STEPS or not mischief.done():
        await arm.show(steps, lease)
        view = await browser.expect(View)
        # The last view comes again when one hub first hears from another, which these just have.
        if len(site.hubs) > 1 and view.step == steps - 1:
            await browser.say(protocol.FrameAck(robot=sound.pk))
            view = await browser.expect(View)
        assert (view.robot, view.step) == (sound.pk, steps)
        await browser.say(protocol.FrameAck(robot=sound.pk))
        await browser.say(act := Act(lease=lease, step=steps, action=[0.5, 0]))
        assert await arm.expect(Act) == act
        steps += 1
        await asyncio.sleep(0.02)
    await mischief

    def check_what_is_stored():
        client = Client(headers={"Authorization": f"Bearer {sound.issue_token()}"})
        taught = episode("p" * STEPS, 99, user=supervisor.pk, kind=Kind.DEMONSTRATION)
        response = client.post("/api/v1/episodes", dump_episode(taught), "application/octet-stream")
        assert response.status_code == 201
        assert [row.robot for row in supervisor.episode_set.all()] == [sound]
        assert Episode.objects.filter(robot=unruly).exists()
        assert HelpRequest.objects.filter(robot=unruly).count() <= 1
        stored = describe(catalog.known_task(TASK.name))
        assert msgspec.to_builtins(stored) == msgspec.to_builtins(HELLO.description)
        job = train(TASK)
        assert (job.state, job.error) == ("done", "")

    assert (await Lease.objects.aget()).ended_at is None
    await sync_to_async(check_what_is_stored)()


async def test_a_claim_waits_behind_one_status_of_a_flood(site, robot, supervisor, monkeypatch):
    asking = await site.robot(robot)
    flooding = await site.robot(await Robot.objects.acreate(name="flood"))
    browser = await site.browser(supervisor)
    await asking.ask()
    await browser.expect(Fleet, lambda fleet: fleet.queue)
    writes, go_on = [], threading.Event()
    for name in ("report_statuses", "claim"):
        change = getattr(dispatch, name)
        monkeypatch.setattr(dispatch, name, lambda *a, c=change: writes.append(c.__name__) or c(*a))

    blocked = database.write(go_on.wait)
    try:
        for number in range(1, 201):
            await flooding.say(Status(state="autonomous", policy_version=number, request=None))
        await flooding.show()  # The server has read them all.
        await browser.say(Claim(robot=robot.pk))
        await browser.drain()
    finally:
        go_on.set()
    await blocked
    await browser.expect(Granted)
    assert writes.index("claim") == 1
    await browser.expect(Fleet, lambda fleet: fleet.robots[1].policy_version == 200)
    assert len(writes) == 3


async def test_a_robot_that_connects_in_a_loop_is_told_to_wait(site, robot, monkeypatch):
    headers = {"authorization": f"Bearer {await sync_to_async(robot.issue_token)()}"}
    count = 5 * robot_side.CONNECTION_BURST
    sockets = await asyncio.gather(
        *(site.open(protocol.ROBOT_PATH, **headers) for _ in range(count))
    )
    heard = await asyncio.gather(*(socket.drain() for socket in sockets))
    assert heard.count([]) >= robot_side.CONNECTION_BURST
    assert heard.count([protocol.CLOSE_TRY_AGAIN]) >= count / 2
