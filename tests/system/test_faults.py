"""On one machine: kill -9 in the middle of driving, and a full disk."""

import contextlib
import sys
from functools import partial

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect
from websockets.exceptions import ConnectionClosed

from benchmarks.client import SupervisorClient
from benchmarks.stack import Stack
from robots import protocol
from robots.agent.server import Server
from robots.protocol import Claim, Release
from tests import examples
from tests.examples import demo_file
from tests.system.pages import stored_steps
from thrifty.episode import Actor
from thrifty.episode_file import dump_episode


def processes(stack):
    children = psutil.Process(stack.process.pid).children()
    return {child.environ()["THRIFTY_PROCESS"]: child for child in children}


@contextlib.contextmanager
def driving(stack):
    """sim-1's driver, and its view."""
    stack.wait_for("a request", lambda: stack.items("robots")[0]["state"] == "waiting")
    with stack.server.socket(protocol.SUPERVISOR_PATH) as socket:
        client = SupervisorClient(socket)
        while client.fleet.robots[0].state != "waiting":
            client.expect(protocol.Fleet)
        yield client, client.claim(Claim(robot=client.fleet.robots[0].id))


def times_stored(stack, action):
    episodes = [stored_steps(stack, row) for row in stack.items("episodes", robot="sim-1")]
    return sum(e.actions[e.actors == Actor.PERSON].tolist().count(action) for e in episodes)


def kill(stack, victim):
    running = processes(stack)
    if victim in running:
        running[victim].kill()
        stack.wait_for("a restart", lambda: f"{victim} stopped with code -9" in stack.log)
        return
    stack.process.kill()
    if victim == "everything":
        for process in running.values():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
    stack.process.wait()
    assert psutil.wait_procs(running.values(), timeout=60)[1] == [], "orphans went on running"
    stack.start()


@pytest.mark.parametrize("victim", ["sim-1", "web", "worker", "launcher", "everything"])
def test_no_driven_step_is_lost_and_the_fleet_goes_on(needy_fleet, victim):
    stack = needy_fleet
    before = {row["id"] for row in stack.items("episodes")}
    actions = np.random.default_rng(list(victim.encode())).uniform(-0.5, 0.5, (4, 5)).tolist()
    with driving(stack) as (client, view):
        for action in actions[:3]:
            view = client.act(view, action)
        kill(stack, victim)

    with driving(stack) as (client, view):
        view = client.act(view, actions[3])
        client.send(Release(lease=view.lease, choice="give_up"))
        client.expect(protocol.LeaseEnded)
    stack.wait_for("the upload", lambda: times_stored(stack, actions[3]))
    assert [times_stored(stack, action) for action in actions] == [1, 1, 1, 1]
    if victim == "web":
        assert f"The link to {stack.url} is back." in stack.log
    after = {row["id"] for row in stack.items("episodes")}
    assert before < after
    stack.wait_for(
        "retraining", lambda: stack.items("policies")[-1]["last_episode_id"] >= max(after)
    )
    stack.wait_for("empty journals", lambda: not list(stack.home.glob("journals/*/*.finished")))


def test_a_message_over_the_size_limit_closes_only_its_socket(needy_fleet):
    with needy_fleet.server.socket(protocol.SUPERVISOR_PATH) as socket:
        client = SupervisorClient(socket)
        with pytest.raises(ConnectionClosed):
            socket.send(bytes(protocol.MAX_FRAME_BYTES + 1))
            client.expect(protocol.Granted)
    with driving(needy_fleet) as (client, view):
        assert client.act(view, [0.0] * 5).step == view.step + 1


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux lists mapped files")
def test_each_process_loads_only_what_it_needs(needy_fleet):
    def libraries(name):
        paths = " ".join(entry.path for entry in processes(needy_fleet)[name].memory_maps())
        return {library for library in ("torch", "mujoco", "numba") if f"/{library}/" in paths}

    needy_fleet.items("episodes")
    assert libraries("web") == set()
    assert libraries("sim-1") == {"mujoco", "numba"}
    assert "torch" in libraries("worker")


def test_a_full_disk_is_shown_and_nothing_is_lost(small_disk, tmp_path, open_tab):
    with Stack(small_disk, "--robots", "0", "--demos", str(demo_file(tmp_path))) as stack:
        stack.wait_for(
            "a policy", lambda: [p for p in stack.items("policies") if p["evaluation_episodes"]]
        )
        weights = stack.api.get("policies/peg_insertion/1/weights").content
        robot = Server(stack.url, stack.api.post("robots", json={"name": "arm"}).json()["token"])
        page = open_tab(stack).page
        with pytest.raises(OSError, match="No space"):
            (small_disk / "ballast").write_bytes(bytes(64 * 2**20))

        expect(page.locator("#troubles")).to_contain_text("disk is full")
        with robot.api() as api:
            upload = partial(api.post, "episodes", content=dump_episode(examples.episode()))
            assert (upload().status_code, "disk is full" in upload().text) == (503, True)
            assert api.get("policies/peg_insertion/1/weights").content == weights
            (small_disk / "ballast").unlink()
            assert upload().status_code == 201
        expect(page.locator("#troubles")).to_be_hidden()
        stack.wait_for("a new policy", lambda: stack.items("policies")[1:])
        stored = [*stack.items("episodes"), *stack.items("episodes", kind="rollout")]
        assert len(list(small_disk.glob("files/*/episodes/*/*"))) == len(stored)
