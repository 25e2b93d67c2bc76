"""Failures that users of similar systems have reported, where no feature's own tests meet them."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib.metadata import requires, version

from django.db import connection, transaction
from packaging.requirements import Requirement

from robots.protocol import Fleet, LeaseEnded
from thriftyweb.training.models import TaskState


def test_no_install_gets_a_mujoco_that_breaks_robosuites_controllers():
    [allowed] = [
        r.specifier for r in map(Requirement, requires("thriftyweb")) if r.name == "mujoco"
    ]
    assert (version("mujoco") in allowed, "3.10.0" in allowed) == (True, False)


def test_transactions_that_read_and_then_write_neither_fail_nor_lose_an_update(transactional_db):
    def add_one(_):
        with closing(connection), transaction.atomic():
            state = TaskState.of("task")
            time.sleep(0.005)
            state.data_revision += 1
            state.save()

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(add_one, range(20)))
    assert TaskState.of("task").data_revision == 20


async def test_a_flood_of_frames_crowds_out_no_request_and_no_ending(site, robot, supervisor):
    arm, browser, lease = await site.driving(robot, supervisor)
    for step in range(6, 300):
        await arm.show(step, lease)
    await arm.say(LeaseEnded(lease=lease, ending="ceded"))
    await arm.ask("risky")
    assert (await browser.expect(LeaseEnded)).ending == "ceded"
    await browser.expect(Fleet, lambda fleet: [each.reason for each in fleet.queue] == ["risky"])
