"""The lines that start a robot, ready to paste into a shell on its computer."""

import shlex
from dataclasses import dataclass
from importlib.metadata import version

from django.http import HttpRequest

from robots.tasks import names
from thriftyweb.fleet.models import Robot
from thriftyweb.gateway.models import REAL_TASKS

EXAMPLE_ENV = "python:my_robot:MyRobot"
EXAMPLE_SO101 = (
    *("--robot.type=so101_follower", "--robot.port=/dev/ttyACM0", "--robot.id=my_follower"),
    "--robot.cameras={front: {type: opencv, index_or_path: 0, width: 640, height: 480, fps: 30}}",
)


@dataclass(frozen=True, kw_only=True)
class StartLines:
    server: str
    token: str | None  # None once it has been shown, since only its hash is kept.
    start: str
    doctor: str | None = None  # Only for the light client.
    wheel: str | None = None  # Likewise.
    lerobot_doctor: str | None = None  # Likewise, for a LeRobot robot.
    lerobot_start: str | None = None  # Likewise.


def start_lines(request: HttpRequest, robot: Robot, token: str | None = None) -> StartLines:
    server = request.build_absolute_uri("/").rstrip("/")
    export = token and f"export THRIFTY_ROBOT_TOKEN={shlex.quote(token)}"
    where = ["--server", server, "--task", robot.task]
    if robot.task in REAL_TASKS:
        words = ["gateway", "--server", server, "--rosbridge", "ws://127.0.0.1:9090"]
    elif not robot.task.startswith(names.DATASET):
        words = ["robot", *where]
    else:
        doctor, join, lerobot_doctor, lerobot_join = (
            shlex.join(["thriftyweb-robot", command, *where, *flags])
            for flags in (("--env", EXAMPLE_ENV), EXAMPLE_SO101)
            for command in ("doctor", "join")
        )
        return StartLines(
            server=server,
            token=export,
            start=join,
            doctor=doctor,
            wheel=f"thriftyweb_robot-{version('thriftyweb')}-py3-none-any.whl",
            lerobot_doctor=lerobot_doctor,
            lerobot_start=lerobot_join,
        )
    return StartLines(server=server, token=export, start=shlex.join(["thriftyweb", *words]))
