"""A server of many processes with its robots, any of which can be killed and comes back."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import psycopg
import pytest

from benchmarks.services import Service, free_port, listens
from benchmarks.stack import THRIFTYWEB
from robots.agent.server import Server

PATIENCE_S = 400  # An upload whose worker was killed three times waits for 300 s.
ROBOTS = {
    "turn-based": ("hill",),
    "real-time": ("hill", "--real-time", "--rate", "20"),
    "with-depth": ("depth_hill",),
}


def install_depth_hill(site):
    """Offer the task to every process that has this folder on its path."""
    shutil.copy(Path(__file__).with_name("chaos_task.py"), site)
    (record := site / "chaos_task-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: chaos_task\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[thriftyweb.tasks]\ndepth_hill=chaos_task:DEPTH_HILL")


class Lab:
    def __init__(self, home, services, running):
        self.environment = os.environ | services.new_environment() | {"THRIFTY_HOME": str(home)}
        self.home, self._running = home, running
        self.due, self.started_at = {}, {}  # When each dead one comes back, and when each last did.
        self._log_offsets = {}
        new_token = [*THRIFTYWEB, "token", "admin"]
        token = subprocess.check_output(new_token, env=self.environment, text=True).split()[-1]
        ports = [free_port(), free_port()]
        self.servers = [Server(f"http://127.0.0.1:{port}", token) for port in ports]
        self.api = running.enter_context(self.servers[0].api())
        self.processes = {
            "postgres": [services.postgres],
            "redis": [services.redis],
            "web": [self._start(f"web-{p}", ["web", "--port", str(p)], port=p) for p in ports],
            "worker": [self._start(f"worker-{number}", ["worker"]) for number in range(2)],
            "robot": [],
        }
        for web in self.processes["web"]:
            web.wait_until_ready()
        for number, (name, (task, *options)) in enumerate(ROBOTS.items()):
            added = self.api.post("robots", json={"name": name, "task": task}).raise_for_status()
            self.api.patch(f"robots/{name}", json={"alpha": 0.2}).raise_for_status()
            command = ["robot", "--task", task, "--server", self.servers[number % 2].url, *options]
            robot = self._start(name, command, THRIFTY_ROBOT_TOKEN=added.json()["token"])
            self.processes["robot"].append(robot)

    def rows(self, query):
        with psycopg.connect(self.environment["DATABASE_URL"]) as connection:
            return connection.execute(query).fetchall()

    def journals(self):
        return [path for path in self.home.glob("journals/*/*") if path.name != "lock"]

    def log_since_start(self, service):
        return service.log.read_bytes()[self._log_offsets.get(service, 0) :].decode()

    def kill(self, victim, for_s):
        victim.stop()
        self.due[victim] = time.monotonic() + for_s

    def wait_for(self, what, look):
        """Return what `look` finds, and meanwhile start the processes that are due."""
        deadline = time.monotonic() + PATIENCE_S
        while True:
            self._revive()
            if found := look():
                return found
            if time.monotonic() > deadline:
                logs = {log.name: log.read_text()[-1500:] for log in self.home.glob("*.log")}
                pytest.fail(
                    f"Gave up waiting for {what}.\n" + "\n".join(map(":\n".join, logs.items()))
                )
            time.sleep(0.1)

    def _revive(self):
        # As systemd does: a process that starts while the database is down says so, and ends.
        for kind in ("web", "worker", "postgres"):
            for service in self.processes[kind]:
                if service.process.poll() == 1:
                    self.due.setdefault(service, time.monotonic() + 0.3)
        for robot in self.processes["robot"]:
            assert robot.process.poll() != 1, robot.log.read_text()[-3000:]
        for service in [each for each, at in self.due.items() if at < time.monotonic()]:
            del self.due[service]
            self.started_at[service] = time.monotonic()
            self._log_offsets[service] = service.log.stat().st_size
            service.start()

    def _start(self, name, arguments, port=None, **environment):
        service = Service(
            [*THRIFTYWEB, *arguments],
            self.home / f"{name}.log",
            lambda: port is None or listens(port),
            env=self.environment | environment,
            start_new_session=True,
        )
        self._running.callback(service.stop)
        return service
