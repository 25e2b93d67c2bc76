"""Seeded kill -9 of every kind of process while scripts drive. `make faults` is the long form."""

import contextlib
import os
import random
import signal
import subprocess
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple

import httpx
import psycopg
import pytest
from websockets.exceptions import WebSocketException

from benchmarks.client import SupervisorClient
from benchmarks.services import Service, free_port, listens, running_services
from benchmarks.stack import THRIFTYWEB
from robots import protocol
from robots.agent.server import Server
from robots.protocol import Act, Claim, Granted, LeaseEnded, Problem, Release, View
from tests import examples
from thrifty.episode import Actor
from thrifty.episode_file import load_episode
from thrifty.policy import load_policy

KILLS = int(os.environ.get("THRIFTY_TEST_KILLS", "5"))
SEED = int(os.environ.get("THRIFTY_TEST_SEED", "0"))
ROBOTS = 3
PATIENCE_S = 240


class Confirmed(NamedTuple):
    robot: int
    lease: object
    push: float  # No two are the same.
    sent_at: float
    seen_at: float


class Lab:
    def __init__(self, home, services, running):
        self.environment = os.environ | services.new_environment() | {"THRIFTY_HOME": str(home)}
        self._home, self._running = home, running
        token, ports = self.command("token", "admin"), [free_port(), free_port()]
        self.servers = [Server(f"http://127.0.0.1:{port}", token) for port in ports]
        self.api = running.enter_context(self.servers[0].api())
        first_token = self.command("add_robot", "robot-0", "--task", "hill")
        self.processes = {
            "postgres": [services.postgres],
            "redis": [services.redis],
            "web": [self._start(f"web-{p}", ["web", "--port", str(p)], port=p) for p in ports],
            "worker": [self._start(f"worker-{number}", ["worker"]) for number in range(2)],
            "robot": [],
        }
        for web in self.processes["web"]:
            web.wait_until_ready()
        for number in range(ROBOTS):
            new = {"name": f"robot-{number}", "task": "hill"}
            token = self.api.post("robots", json=new).json()["token"] if number else first_token
            self.api.patch(f"robots/robot-{number}", json={"alpha": 0.2}).raise_for_status()
            command = ["robot", "--task", "hill", "--server", self.servers[number % 2].url]
            self.processes["robot"].append(
                self._start(new["name"], command, THRIFTY_ROBOT_TOKEN=token)
            )

    def command(self, *arguments):
        output = subprocess.check_output([*THRIFTYWEB, *arguments], env=self.environment, text=True)
        return output.split()[-1]

    def rows(self, query):
        with psycopg.connect(self.environment["DATABASE_URL"]) as connection:
            return connection.execute(query).fetchall()

    def wait_for(self, what, look):
        deadline = time.monotonic() + PATIENCE_S
        while not look():
            if time.monotonic() > deadline:
                logs = {log.name: log.read_text()[-1500:] for log in self._home.glob("*.log")}
                pytest.fail(
                    f"Gave up waiting for {what}.\n" + "\n".join(map(":\n".join, logs.items()))
                )
            time.sleep(0.2)

    def _start(self, name, arguments, port=None, **environment):
        service = Service(
            [*THRIFTYWEB, *arguments],
            self._home / f"{name}.log",
            lambda: port is None or listens(port),
            env=self.environment | environment,
            start_new_session=True,
        )
        self._running.callback(service.stop)
        return service


def keep_driving(server, seed, confirmed, stop):
    rng = random.Random(seed)
    while not stop.wait(0.2):
        with (
            contextlib.suppress(OSError, WebSocketException),
            server.socket(protocol.SUPERVISOR_PATH) as socket,
        ):
            client = SupervisorClient(socket)
            while not stop.wait(0.1):
                # Now and then a robot by name, whoever has it.
                named = rng.choice([None, None, rng.choice(client.fleet.robots).id])
                client.send(Claim(robot=named, scripted=True))
                while not isinstance(answer := client.receive(), Granted | Problem):
                    pass
                if isinstance(answer, Granted):
                    take_turn(client, answer, rng, confirmed)


def take_turn(client, granted, rng, confirmed):
    lease, sent, steps_left = granted.lease, None, rng.randint(5, 40)
    while not isinstance(view := client.receive(), LeaseEnded):
        if not isinstance(view, View) or view.robot != granted.robot:
            continue
        if sent and view.step != sent[0]:
            if view.last_action == [sent[1]]:
                confirmed.append(Confirmed(granted.robot, lease, *sent[1:], time.monotonic()))
            sent = None
        if view.lease == lease and not sent and (steps_left := steps_left - 1) <= 0:
            client.send(Release(lease=lease, choice="hand_back"))
        elif view.lease == lease and not sent:
            time.sleep(0.05)
            push = rng.uniform(0.9, 1) * (1 if view.observation[1] > 0 else -1)
            sent = view.step, push, time.monotonic()
            client.send(Act(lease=lease, step=view.step, action=[push]))


def keep_fetching_policies(server, stop):
    """Return the versions that were served. One that is not whole raises."""
    served = set()
    with server.api() as api:
        while not stop.wait(0.3):
            with contextlib.suppress(httpx.HTTPError):
                for row in (
                    api.get("policies", params={"limit": 9999})
                    .raise_for_status()
                    .json()["items"][-1:]
                ):
                    weights = api.get(f"policies/hill/{row['version']}/weights").raise_for_status()
                    load_policy(weights.content, examples.identity)
                    served.add(row["version"])
    return served


def kill_at_random(lab):
    rng, dead = random.Random(SEED), {}
    kinds = [kind for _ in range(0, KILLS, 5) for kind in rng.sample(list(lab.processes), 5)]
    for kind in kinds:
        victim = rng.choice([each for each in lab.processes[kind] if each not in dead] or [None])
        victim = victim or revive(dead, lab.processes[kind][0])
        victim.stop()
        dead[victim] = time.monotonic() + rng.uniform(0, 4)
        next_at = time.monotonic() + rng.uniform(1, 6)  # So outages overlap at times.
        while time.monotonic() < next_at:
            for due in [each for each, at in dead.items() if at < time.monotonic()]:
                revive(dead, due)
            time.sleep(0.1)
    for victim in list(dead):
        revive(dead, victim)
    return len(kinds)


def revive(dead, victim):
    del dead[victim]
    victim.start()
    return victim


def restart_until(lab, stop):
    """As systemd does: a process that starts while the database is down says so, and ends."""
    while not stop.wait(0.5):
        for service in (
            each for kind in ("web", "worker", "postgres") for each in lab.processes[kind]
        ):
            if service.process.poll() == 1:
                service.start()


def test_nothing_is_lost_doubled_or_stuck(tmp_path, hill_package):
    confirmed, stop = [], threading.Event()
    with contextlib.ExitStack() as running:
        lab = Lab(tmp_path, running.enter_context(running_services()), running)
        threads = running.enter_context(ThreadPoolExecutor(5))
        running.callback(stop.set)

        def each_is_driven(since):
            for thread in helpers:
                assert not thread.done(), thread.result()
            return len({step.robot for step in confirmed if step.sent_at > since}) == ROBOTS

        helpers = [
            threads.submit(keep_fetching_policies, lab.servers[1], stop),
            threads.submit(restart_until, lab, stop),
            *(
                threads.submit(keep_driving, s, n, confirmed, stop)
                for n, s in enumerate(lab.servers)
            ),
        ]
        lab.wait_for("the first steps", lambda: each_is_driven(0))
        kills, calm_at = kill_at_random(lab), time.monotonic()
        for web in lab.processes["web"]:
            lab.wait_for("a web process", web.is_ready)
        lab.wait_for("each robot to be driven again", lambda: each_is_driven(calm_at))
        stop.set()
        served, *_ = [thread.result(PATIENCE_S) for thread in helpers]

        unfinished = "SELECT state FROM fleet_helprequest WHERE state != 'closed'"
        lab.wait_for(
            "a request from each robot", lambda: lab.rows(unfinished) == [("open",)] * ROBOTS
        )
        assert lab.rows("SELECT 1 FROM fleet_lease WHERE ended_at IS NULL") == []
        for robot in lab.processes["robot"]:
            robot.stop(signal.SIGTERM)
        assert [path for path in tmp_path.glob("journals/*/*") if path.name != "lock"] == []
        jobs = "SELECT 1 FROM jobs_job WHERE state IN ('queued', 'running')"
        lab.wait_for("the last job", lambda: not lab.rows(jobs))

        stored = Counter()
        for (last,) in lab.rows(
            "SELECT id FROM training_episode WHERE source = 'robot' ORDER BY id"
        ):
            episode = load_episode(lab.api.get(f"episodes/{last}/steps").content)
            stored.update(episode.actions[episode.actors == Actor.SCRIPT, 0].tolist())
        assert {stored[step.push] for step in confirmed} == set(stored.values()) == {1}
        assert lab.rows("SELECT max(last_episode_id) FROM training_policyversion")[0][0] >= last
        assert len(served) > 1

        leases = lab.rows("SELECT robot_id, started_at, ended_at FROM fleet_lease ORDER BY 1, 2")
        assert all(a[2] <= b[1] for a, b in pairwise(leases) if a[0] == b[0])
        turns = defaultdict(list)
        for step in confirmed:
            turns[step.robot, step.lease].append(step)
        for (robot, lease), (first, *_, final) in ((k, [*v, v[-1]]) for k, v in turns.items()):
            during = (
                s for s in confirmed if first.seen_at < s.sent_at and s.seen_at < final.sent_at
            )
            assert {step.lease for step in during if step.robot == robot} <= {lease}
        print(
            f"{kills} kills, {len(confirmed):,} steps, {len(leases)} leases, {len(served)} versions"
        )
