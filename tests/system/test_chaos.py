"""Seeded kill -9 of every kind of process while scripts drive. `make faults` is the long form."""

import contextlib
import os
import random
import signal
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple

import httpx
from websockets.exceptions import WebSocketException

from benchmarks.client import SupervisorClient
from benchmarks.services import running_services
from robots import protocol
from robots.agent.uploader import PART_BYTES
from robots.protocol import Act, Claim, Granted, LeaseEnded, Problem, Release, View
from tests import examples
from tests.system.chaos_lab import PATIENCE_S, ROBOTS, Lab, install_depth_hill
from thrifty.episode import Actor
from thrifty.episode_file import load_episode
from thrifty.policy import load_policy

KILLS = int(os.environ.get("THRIFTY_TEST_KILLS", "5"))
SEED = int(os.environ.get("THRIFTY_TEST_SEED", "0"))
# Each kind is killed once, and then in these shares. Robots hold the steps that are not stored yet.
ROUND = 4 * ["robot"] + 2 * ["web", "redis"] + ["postgres", "worker"]
# A real-time robot shows a step while it writes it, so its own death may take the very last ones.
UNWRITTEN_S = 0.25


class Confirmed(NamedTuple):
    """A step whose result its driver was shown."""

    robot: str
    lease: object
    push: float  # No two are the same.
    sent_at: float
    seen_at: float


def keep_driving(server, seed, confirmed, stop):
    rng = random.Random(seed)
    while not stop.wait(0.2):
        with (
            contextlib.suppress(OSError, WebSocketException),
            server.socket(protocol.SUPERVISOR_PATH) as socket,
        ):
            client = SupervisorClient(socket)
            names = {robot.id: robot.name for robot in client.fleet.robots}
            while not stop.wait(0.1):
                # Now and then a robot by name, whoever has it.
                client.send(Claim(robot=rng.choice([None, rng.choice(list(names))]), scripted=True))
                while not isinstance(answer := client.receive(), Granted | Problem):
                    pass
                if isinstance(answer, Granted):
                    take_turn(client, answer, names[answer.robot], rng, confirmed)


def take_turn(client, granted, name, rng, confirmed):
    lease, sent_at, answered, steps_left = granted.lease, {}, None, rng.randint(5, 40)
    while not isinstance(view := client.receive(), LeaseEnded):
        if not isinstance(view, View) or view.robot != granted.robot:
            continue
        if view.last_action and (push := view.last_action[0]) in sent_at:
            confirmed.append(Confirmed(name, lease, push, sent_at.pop(push), time.monotonic()))
        if view.lease != lease or view.step == answered:
            continue
        if (steps_left := steps_left - 1) <= 0:
            client.send(Release(lease=lease, choice="hand_back"))
            continue
        time.sleep(0 if view.real_time else 0.15)
        push = rng.uniform(0.9, 1) * (1 if view.observation[1] > 0 else -1)
        sent_at[push], answered = time.monotonic(), view.step
        client.send(Act(lease=lease, step=view.step, action=[push]))


def keep_fetching_policies(server, served, stop):
    """Note the versions that are served. One that is not whole raises."""
    with server.api() as api:
        while not stop.wait(0.5):
            with contextlib.suppress(httpx.HTTPError):
                listed = api.get("policies", params={"task": "hill", "limit": 9999})
                for row in listed.raise_for_status().json()["items"][-1:]:
                    weights = api.get(f"policies/hill/{row['version']}/weights").raise_for_status()
                    load_policy(weights.content, examples.identity)
                    served.add(row["version"])


def kill_at_random(lab, confirmed):
    """Kill only what is up and working. Return each victim's name, when, and if parts were stored.

    Two kills in three wait until a step has been confirmed since the last one. The others follow
    at once, so that outages overlap.
    """

    def is_up(kind, service):
        if service in lab.due:
            return False
        if kind == "robot":
            since = lab.started_at.get(service, 0)
            return any(s.robot == service.log.stem and s.sent_at > since for s in confirmed[-50:])
        return "Ready" in lab.log_since_start(service) if kind == "worker" else service.is_ready()

    rng, kills, last_at = random.Random(SEED), [], 0
    kinds = rng.sample(list(lab.processes), len(lab.processes))
    while len(kinds) < KILLS:
        kinds += rng.sample(ROUND, len(ROUND))
    for kind in kinds[:KILLS]:
        if rng.random() < 2 / 3:
            lab.wait_for("a step", lambda at=last_at: confirmed[-1].sent_at > at)
        order = rng.sample(lab.processes[kind], len(lab.processes[kind]))
        if kind == "worker":  # In turn, so that each lives long enough to be killed in a job.
            order = [min(order, key=lambda worker: lab.started_at.get(worker, 0))]
        victim, *_ = lab.wait_for(kind, lambda k=kind, o=order: [s for s in o if is_up(k, s)])
        time.sleep(rng.uniform(0, 0.3))
        has_parts = any(lab.home.glob("files/parts/*/*"))
        kills.append((victim.log.stem, time.monotonic(), has_parts))
        lab.kill(victim, for_s=rng.uniform(0, 1))
        last_at = time.monotonic()
        if len(kills) % 25 == 0:
            print(f"{len(kills)} kills in {last_at - kills[0][1]:.0f} s", flush=True)
    return kills


def stop_robots(lab):
    """Stop them, and start them once more if the server has yet to store their last journals."""
    lab.api.patch("fleet", json={"is_paused": True}).raise_for_status()
    for robot in lab.processes["robot"]:
        robot.process.send_signal(signal.SIGTERM)
    for robot in lab.processes["robot"]:
        robot.process.wait()
    uids = dict(lab.rows("SELECT name, uid::text FROM fleet_robot"))
    unsent = {path.parent.name for path in lab.journals()}
    lab.due |= {robot: 0 for robot in lab.processes["robot"] if uids[robot.log.stem] in unsent}
    lab.wait_for("the last journals", lambda: not lab.journals())


def count_stored_pushes(lab):
    """Count how often each push is stored. A real-time robot repeats one until the next comes."""
    stored = Counter()
    query = "SELECT file, name FROM training_episode JOIN fleet_robot r ON r.id = robot_id"
    for file, robot in lab.rows(query):
        episode = load_episode((lab.home / "files" / file).read_bytes())
        pushes = episode.actions[episode.actors == Actor.SCRIPT, 0].tolist()
        stored.update(set(pushes) if robot == "real-time" else pushes)
    return stored


def assert_one_driver_at_a_time(lab, confirmed):
    leases = lab.rows("SELECT robot_id, started_at, ended_at FROM fleet_lease ORDER BY 1, 2")
    assert all(a[2] <= b[1] for a, b in pairwise(leases) if a[0] == b[0])
    turns = defaultdict(list)
    for step in confirmed:
        turns[step.robot, step.lease].append(step)
    for (robot, lease), steps in turns.items():
        began, ended = steps[0].seen_at, steps[-1].sent_at
        during = (s for s in confirmed if began < s.sent_at and s.seen_at < ended)
        assert {step.lease for step in during if step.robot == robot} <= {lease}


def test_nothing_is_lost_doubled_or_stuck(tmp_path, hill_package):
    confirmed, served, stop = [], set(), threading.Event()
    install_depth_hill(tmp_path / "site")
    with contextlib.ExitStack() as running:
        threads = running.enter_context(ThreadPoolExecutor(4))
        lab = Lab(tmp_path, running.enter_context(running_services()), running)
        running.callback(stop.set)

        def each_is_driven(since):
            for thread in helpers:
                assert not thread.done(), thread.result()
            return {step.robot for step in confirmed if step.sent_at > since} == set(ROBOTS)

        helpers = [
            threads.submit(keep_fetching_policies, lab.servers[1], served, stop),
            *(
                threads.submit(keep_driving, lab.servers[n % 2], n, confirmed, stop)
                for n in range(3)
            ),
        ]
        lab.wait_for("the first steps", lambda: each_is_driven(0))
        kills = kill_at_random(lab, confirmed)
        everything = [service for kind in lab.processes.values() for service in kind]
        lab.wait_for("the restarts", lambda: not lab.due and all(s.is_ready() for s in everything))
        calm_at = time.monotonic()
        lab.wait_for("each robot to be driven again", lambda: each_is_driven(calm_at))
        long = f"SELECT 1 FROM journals_journal WHERE size > {PART_BYTES} AND state = 'stored'"
        lab.wait_for("an upload in parts", lambda: lab.rows(long))
        lab.wait_for("a second version to be served", lambda: len(served) > 1)
        stop.set()
        for thread in helpers:
            thread.result(PATIENCE_S)

        unfinished = "SELECT state FROM fleet_helprequest WHERE state != 'closed'"
        lab.wait_for(
            "a request from each robot", lambda: lab.rows(unfinished) == [("open",)] * len(ROBOTS)
        )
        assert lab.rows("SELECT 1 FROM fleet_lease WHERE ended_at IS NULL") == []
        stop_robots(lab)
        jobs = "SELECT 1 FROM jobs_job WHERE state IN ('queued', 'running')"
        lab.wait_for("the last job", lambda: not lab.rows(jobs))

        stored = count_stored_pushes(lab)
        missing = [step for step in confirmed if not stored[step.push]]
        deaths = [at for name, at, _ in kills if name == "real-time"]
        for step in missing:
            assert step.robot == "real-time", step
            assert any(step.sent_at < at + 0.1 and at - UNWRITTEN_S < step.seen_at for at in deaths)
        assert set(stored.values()) == {1}
        assert lab.rows("SELECT name FROM journals_journal WHERE state != 'stored'") == []
        assert list(tmp_path.glob("files/parts/*/*")) == []
        unlearnt = """SELECT id FROM training_episode e WHERE source = 'robot' AND id > (
            SELECT max(last_episode_id) FROM training_policyversion WHERE task = e.task)"""
        assert lab.rows(unlearnt) == []
        assert_one_driver_at_a_time(lab, confirmed)
        print(
            f"{len(kills)} kills, {sum(has_parts for *_, has_parts in kills)} of them during one "
            f"of {len(lab.rows(long))} uploads in parts. {len(served)} versions were served, "
            f"and {len(lab.rows('SELECT 1 FROM jobs_job WHERE attempts > 1'))} jobs ran again.\n"
            f"Confirmed steps: {dict(Counter(step.robot for step in confirmed))}. Of those, "
            f"{len(missing)} were unwritten at one of the real-time robot's {len(deaths)} deaths."
        )
