"""Types a page's commands as its reader would, with our own server in place of the page's."""

import os
import re
import shutil
import signal
import subprocess
import sys

from benchmarks.services import Service, free_port
from tests.manual.blocks import ROOT, commands_of

SERVER = re.compile(r"http://127\.0\.0\.1:8000|https://\w+\.example\.org")
JOINS = re.compile(r"robots\.join\(|thriftyweb-robot join|python examples/|thriftyweb gateway")
EMULATOR = re.compile(r"thriftyweb (dvrk|so101)_emulator(?!.*--do)")
NEEDS_A_COMMENT = re.compile(
    r"\b(make|pip|sudo|apt-get|hf|lerobot-\w+) "
    r"|thriftyweb (up|web|worker|bench|experiment|study\w+)\b"
)
PROGRAMS = {
    "python": sys.executable,
    "thriftyweb": f"{sys.executable} -m thriftyweb",
    "thriftyweb-robot": f"{sys.executable} -m robots",
    "curl": f"{shutil.which('curl')} --fail-with-body --noproxy '*'",  # A refusal is a failure.
}


class Terminal:
    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        self.preamble = "from tests.manual.stand_ins import *\n"
        self._running = []
        self._rosbridge_port = free_port()
        (programs := folder / ".venv/bin").mkdir(parents=True)
        (programs / "activate").touch()
        for name, command in PROGRAMS.items():
            (programs / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
            (programs / name).chmod(0o755)
        (folder / "examples").symlink_to(ROOT / "examples")
        path = f"{programs}:{os.environ['PATH']}"
        self.variables = stack.environment | {"PATH": path, "PYTHONPATH": str(ROOT)}

    def run(self, block):
        code = SERVER.sub(self.stack.url, block.code)
        code = code.replace("ws://127.0.0.1:9090", f"ws://127.0.0.1:{self._rosbridge_port}")
        code = code.replace("dvrk_emulator", f"dvrk_emulator --port {self._rosbridge_port}")
        code = code.replace(" ~/", " ./")  # What the reader brings is in the page's own folder.
        if block.language == "python":
            if JOINS.search(code):
                self.variables["THRIFTY_ROBOT_TOKEN"] = self._robot_token(code)
            (self.folder / "example.py").write_text(self.preamble + code)
            self._type("python example.py", joins=bool(JOINS.search(code)))
            return
        if "THRIFTY_ROBOT_TOKEN=…" in code:
            code = code.replace("…", self._robot_token(code))
        for command in commands_of(code):
            assert block.note or not NEEDS_A_COMMENT.search(command), f"{block}: see blocks.py."
            self._type(f"{command} {block.note or ''}", joins=bool(JOINS.search(command)))

    def close(self):
        """Press Ctrl-C in each program that still runs."""
        ended_early = [each for each in self._running if each.process.poll() is not None]
        for program in reversed(self._running):
            program.stop(signal.SIGINT)
        assert [program.log.read_text() for program in ended_early] == []
        self.stack.wait_for("the robots to leave", lambda: not self._connected())

    def _type(self, command, joins):
        if joins or EMULATOR.search(command):
            self._leave_running(command, joins)
            return
        script = f"set -ae -o pipefail\n{command}\nenv -0 > .variables"
        done = subprocess.run(
            ["bash", "-c", script], env=self.variables, cwd=self.folder, capture_output=True
        )
        assert done.returncode == 0, f"{command}\n{done.stdout.decode()}{done.stderr.decode()}"
        pairs = (self.folder / ".variables").read_text().split("\0")[:-1]
        self.variables = dict(pair.split("=", 1) for pair in pairs)

    def _leave_running(self, command, joins):
        log, before = self.folder / f"{len(self._running)}.log", self._connected()

        def is_ready():
            if joins:
                return self._connected() - before
            return re.search(r"is at ws://|--teleop\.", log.read_text())

        line = ["bash", "-c", f"exec env {command}"]
        self._running.append(Service(line, log, is_ready, env=self.variables, cwd=self.folder))
        self._running[-1].wait_until_ready()

    def _connected(self):
        return {row["name"] for row in self.stack.items("robots") if row["state"] != "offline"}

    def _robot_token(self, code):
        """Add the robot that the reader would add in the browser, unless a page has done so."""
        task = "dvrk_cable_routing" if "gateway" in code else re.search(r"dataset:\w+", code)[0]
        name = task.removeprefix("dataset:")
        if any(row["name"] == name for row in self.stack.items("robots")):
            answer = self.stack.api.post(f"robots/{name}/token")
        else:
            answer = self.stack.api.post("robots", json={"name": name, "task": task})
        return answer.raise_for_status().json()["token"]
