"""The lines that start a robot, ready to paste into a shell on its computer."""

import shlex
from dataclasses import dataclass
from importlib.metadata import version

from django.http import HttpRequest

from robots.tasks import names
from thriftyweb.fleet.models import Robot
from thriftyweb.gateway.models import REAL_TASKS

EXAMPLE_ENV = "python:my_robot:MyRobot"


@dataclass(frozen=True, kw_only=True)
class StartLines:
    server: str
    token: str | None  # None once it has been shown, since only its hash is kept.
    start: str
    doctor: str | None = None  # Only for the light client.
    wheel: str | None = None  # Likewise.


def start_lines(request: HttpRequest, robot: Robot, token: str | None = None) -> StartLines:
    server = request.build_absolute_uri("/").rstrip("/")
    export = token and f"export THRIFTY_ROBOT_TOKEN={shlex.quote(token)}"
    where = ["--server", server, "--task", robot.task]
    if robot.task in REAL_TASKS:
        words = ["gateway", "--server", server, "--rosbridge", "ws://127.0.0.1:9090"]
    elif not robot.task.startswith(names.DATASET):
        words = ["robot", *where]
    else:
        doctor, join = (
            shlex.join(["thriftyweb-robot", command, *where, "--env", EXAMPLE_ENV])
            for command in ("doctor", "join")
        )
        wheel = f"thriftyweb_robot-{version('thriftyweb')}-py3-none-any.whl"
        return StartLines(server=server, token=export, start=join, doctor=doctor, wheel=wheel)
    return StartLines(server=server, token=export, start=shlex.join(["thriftyweb", *words]))
