"""`thriftyweb-robot doctor`. It runs every check that it can, and prints a line for each."""

import argparse
import os
import platform
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import platformdirs

from robots._cli import arguments, lab_code, robot_checks, server_checks
from robots._lab_policies.interface import cause, one_line
from robots.agent.joining import _task_around
from robots.agent.server import Server
from robots.tasks.adapter import AdaptedEnv
from robots.tasks.spec import Task
from thrifty.acting import Percept
from thrifty.errors import ThriftyError

MIN_FREE_BYTES = 2**28
_ANY_TASK = "dataset:robot"  # Takes any spaces, for when the robot's own task is not known.


def run(options: argparse.Namespace) -> None:
    for name in ("policy", "hold", "reset"):
        if getattr(options, name) and options.env is None:
            raise ThriftyError(f"--{name} needs --env, to know the robot that it is for.")
    doctor = _Doctor(options)
    doctor.check("client", _versions)
    doctor.check("storage", _storage)
    doctor.check_connection()
    with lab_code.no_joining():
        doctor.check_robot()
    if doctor.failed:
        raise ThriftyError(f"These need mending: {', '.join(doctor.failed)}.")


class _Doctor:
    _server: Server  # Once the token has passed.
    _task: Task  # Once the robot has passed.
    _env: AdaptedEnv  # Likewise.

    def __init__(self, options: argparse.Namespace) -> None:
        self.failed: list[str] = []
        self._options = options
        self._task_name: str | None = options.task
        self._close: Callable[[], None] = lambda: None
        self._seen: Percept | None = None

    def check(self, name: str, check: Callable[[], str]) -> bool:
        try:
            _say("ok", name, check())
        except Exception as error:  # Much of what runs here is the lab's own code.
            _say("FAIL", name, str(error) if isinstance(error, ThriftyError) else cause(error))
            self.failed.append(name)
        return name not in self.failed

    def check_connection(self) -> None:
        if not self.check("server", lambda: server_checks.check_server(self._options.server)):
            _say("skip", "token", "mend the server first")
        elif self.check("token", self._token):
            self.check("link", lambda: server_checks.check_link(self._server))

    def check_robot(self) -> None:
        options = self._options
        try:
            if options.env is None or not self.check("robot", self._robot):
                for name in ("cameras", "policy"):
                    _say("skip", name, "mend the robot first" if options.env else "give --env")
                return
            if options.reset:
                self.check("reset", self._reset)
            self.check("cameras", self._cameras)
            if options.policy is None:
                _say("skip", "policy", "with no --policy, the robot runs the server's")
            else:
                self.check("policy", self._policy)
        finally:
            try:
                self._close()
            except Exception as error:  # It is anyone's code.
                _say("FAIL", "close", f"close() must work with no reset too. {cause(error)}")
                self.failed.append("close")

    def _token(self) -> str:
        self._server = Server(self._options.server, arguments.token())
        if not (robot := server_checks.identify(self._server)):
            return "this server's release cannot say whose it is, so only the link tests it"
        if self._task_name not in (None, robot.task):
            raise ThriftyError(
                f"It belongs to {robot.name}, which is registered for {robot.task}. Give that as"
                f" --task, or add a robot for {self._task_name}."
            )
        self._task_name = robot.task
        busy = ". It is connected now, and joining would replace that process"
        return f"it belongs to {robot.name}, of {robot.task}{busy if robot.is_connected else ''}"

    def _robot(self) -> str:
        given = lab_code.task_options(self._options)
        env = lab_code.make_env(self._options.env)
        self._close = env.close
        name = self._task_name or _ANY_TASK
        self._task, self._env = _task_around(env, name, self._options.rate_hz, given)
        return robot_checks.check_spaces(self._task, self._env)

    def _reset(self) -> str:
        self._seen = robot_checks.reset(self._env)
        return "its observation fits its space"

    def _cameras(self) -> str:
        return robot_checks.check_cameras(self._task, self._env, self._seen)

    def _policy(self) -> str:
        spec, timeout_s = self._options.policy, self._options.policy_timeout
        return robot_checks.check_policy(spec, timeout_s, self._task, self._env, self._seen)


def _say(verdict: str, name: str, text: str) -> None:
    print(f"{verdict:<6}{name:<9}{one_line(text)}", flush=True)


def _versions() -> str:
    return (
        f"{arguments.version()}, on Python {platform.python_version()} and numpy {np.__version__}"
    )


def _storage() -> str:
    home = os.environ.get("THRIFTY_HOME") or platformdirs.user_data_dir("thriftyweb")
    journals = Path(home).expanduser() / "journals"
    try:
        journals.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=journals).close()
    except OSError as error:
        raise ThriftyError(f"{error}. Set THRIFTY_HOME to a folder that you can write.") from error
    if (free := shutil.disk_usage(journals).free) < MIN_FREE_BYTES:
        raise ThriftyError(f"Only {free >> 20} MB are free. Free some, or move THRIFTY_HOME.")
    return f"episodes wait in {journals}, with {free / 2**30:.1f} GB free"
