"""`thriftyweb-robot doctor`, which runs every check that it can and prints a line for each."""

import argparse
import platform
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from robots._cli import arguments, lab_code, lerobot_checks, robot_checks, server_checks
from robots._cli.lerobot_rig import Rig
from robots._files import data_folder
from robots._text import cause, one_line
from robots.agent._real_time import check_rate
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
        if getattr(options, name) and options.env is None and not options.lerobot:
            raise ThriftyError(
                f"--{name} needs --env or --robot.type, to know the robot that it is for."
            )
    doctor = _Doctor(options)
    doctor.check("client", _versions)
    doctor.check("storage", _storage)
    doctor.check_connection()
    with lab_code.no_joining():
        doctor.check_robot()
    if doctor.failed:
        raise ThriftyError(f"These need mending: {', '.join(doctor.failed)}.")


class _Doctor:
    _server: Server  # Set once the token's check has passed.
    _task: Task  # This and the next two are set once the robot's check has passed.
    _env: AdaptedEnv
    _rig: Rig | None = None  # Only for a LeRobot robot.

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
            is_named = options.env or options.lerobot
            if not (is_named and self.check("robot", self._robot)):
                advice = "mend the robot first" if is_named else "give --env or --robot.type"
                for name in ("cameras", "policy"):
                    _say("skip", name, advice)
                return
            if self._rig:
                self._check_rig(self._rig)
            else:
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

    def _check_rig(self, rig: Rig) -> None:
        robot, leader = rig.env.robot, rig.leader
        may_connect = robot.is_serial or self._options.reset
        if not robot.is_serial:
            _say("skip", "bus", "only Feetech and Dynamixel servos can be checked with no torque")
        elif not self.check("bus", partial(lerobot_checks.check_bus, robot)):
            _say("skip", "calibration", "mend the bus first")
        else:
            self.check("calibration", partial(lerobot_checks.check_calibration, robot))
        if {"bus", "calibration"} & set(self.failed):
            _say("skip", "cameras", "mend the bus and the calibration first")
        elif may_connect:
            self.check("cameras", partial(self._look, rig))
        else:
            _say("skip", "cameras", "--reset connects the robot, which may move it")
        if not leader:
            _say("skip", "leader", "with no --teleop.type, it is driven from the page")
        elif leader.device.is_serial or self._options.reset:
            self.check("leader", partial(lerobot_checks.check_leader, leader))
        else:
            _say("skip", "leader", "--reset connects the leader, which may move it")

    def _look(self, rig: Rig) -> str:
        """Connect and check the cameras. A LeRobot robot's `reset` observes without moving."""
        rig.env.connect(only_look=True)
        self._seen = robot_checks.reset(self._env)
        return self._cameras()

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
        options = self._options
        env: gymnasium.Env[Any, Any]
        if options.lerobot:
            self._rig = rig = Rig(options)
            env, given, rate_hz = rig.env, rig.task_options, rig.rate_hz
        else:
            given, rate_hz = lab_code.task_options(options), options.rate_hz
            env = lab_code.make_env(options.env)
        self._close = env.close
        if options.real_time:
            check_rate(rate_hz)
        self._task, self._env = _task_around(env, self._task_name or _ANY_TASK, rate_hz, given)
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
    print(f"{verdict:<6}{name:<12}{one_line(text)}", flush=True)


def _versions() -> str:
    return (
        f"{arguments.version()}, on Python {platform.python_version()} and numpy {np.__version__}"
    )


def _storage() -> str:
    journals = data_folder() / "journals"
    try:
        journals.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=journals).close()
    except OSError as error:
        raise ThriftyError(f"{error}. Set THRIFTY_HOME to a folder that you can write.") from error
    if (free := shutil.disk_usage(journals).free) < MIN_FREE_BYTES:
        raise ThriftyError(f"Only {free >> 20} MB are free. Free some, or move THRIFTY_HOME.")
    return f"episodes wait in {journals}, with {free / 2**30:.1f} GB free"
