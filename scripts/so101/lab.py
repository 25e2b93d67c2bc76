"""The server, its worker, the SO-101 emulator, and the real LeRobot between the two."""

import argparse
import contextlib
import json
import shlex
import signal
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import httpx

from benchmarks.stack import THRIFTYWEB, Stack
from robots._so101_emulator.folder import DESCRIPTION, NAME
from robots.agent.server import Server
from thrifty.errors import ThriftyError

ROBOT, TASK = "so101", "dataset:so101"
GOAL = "Put the cube on the plate."
STOP_WITHIN_S = 20
# Each start makes new tokens, so none is kept in a file.
_TOKENS = f"""
from thriftyweb.fleet.models import Robot
from thriftyweb.launcher.installation import scripted_supervisor_token
robot, _ = Robot.objects.get_or_create(name={ROBOT!r}, defaults={{"task": {TASK!r}}})
print(robot.issue_token(), scripted_supervisor_token())
"""


class Lab:
    """A server and an emulator that are running. `robot` joins the one to the other."""

    def __init__(self, stack: Stack, client: Path, http: httpx.Client, emulator_pid: int) -> None:
        self.stack, self.client, self._http = stack, client, http
        self.emulator_pid = emulator_pid
        self._robot_token, script_token = stack.command("shell", "--command", _TOKENS).split()
        self.script = Server(stack.url, script_token)
        self.emulator = json.loads((stack.home / NAME / DESCRIPTION).read_text())

    def do(self, action: str = "status") -> Any:
        """Act on the emulator, and return how it then stands."""
        return self._http.post(self.emulator["control"], content=action).raise_for_status().json()

    def command(self, name: str, *options: str, server: str = "") -> list[str]:
        where = ["--server", server or self.stack.url, "--task", TASK, "--goal", GOAL]
        flags = [*(where if name != "relax" else ()), *self.emulator["robot_flags"], *options]
        return [str(self.client), name, *flags]

    @property
    def environment(self) -> dict[str, str]:
        return self.stack.environment | {"THRIFTY_ROBOT_TOKEN": self._robot_token}

    @contextlib.contextmanager
    def robot(self, *options: str, server: str = "") -> Iterator[subprocess.Popen[bytes]]:
        with _running(self.command("join", *options, server=server), self.environment) as robot:
            self.stack.wait_for("the robot", lambda: is_alive(robot) and self.state != "offline")
            yield robot

    @property
    def state(self) -> str:
        return str(self.stack.api.get(f"robots/{ROBOT}").raise_for_status().json()["state"])


@contextlib.contextmanager
def running_lab(
    home: Path, options: argparse.Namespace, port: int = 0, emulate: Sequence[str] = THRIFTYWEB
) -> Iterator[Lab]:
    """`emulate` is the program that has the command `so101_emulator`."""
    if not (client := options.lerobot.absolute() / "bin" / "thriftyweb-robot").exists():
        raise ThriftyError(f"There is no {client}. `make so101` installs it.")
    home.mkdir(parents=True, exist_ok=True)
    with Stack(home, "--task", TASK, "--port", str(port)) as stack:
        (description := home / NAME / DESCRIPTION).unlink(missing_ok=True)
        command = [*emulate, "so101_emulator", f"--size={options.size}"]
        with (
            _running(command, stack.environment, subprocess.DEVNULL) as emulator,
            httpx.Client(trust_env=False, timeout=STOP_WITHIN_S) as http,
        ):
            stack.wait_for("the emulator", lambda: is_alive(emulator) and description.exists())
            yield Lab(stack, client, http, emulator.pid)


@contextlib.contextmanager
def _running(
    command: Sequence[str], environment: dict[str, str], output: int | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """Ctrl-C reaches only this script, which stops the robot before what it depends on."""
    process = subprocess.Popen(
        command, env=environment, stdin=subprocess.DEVNULL, stdout=output, process_group=0
    )
    try:
        yield process
    finally:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(STOP_WITHIN_S)
        process.kill()
        process.wait()


def is_alive(process: subprocess.Popen[bytes]) -> bool:
    if process.poll() is not None:
        raise ThriftyError(f"`{shlex.join(process.args):.120} …` has stopped.")
    return True


def add_shared_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--lerobot", type=Path, required=True, help="the environment that has it")
    parser.add_argument("--size", default="640x480", help="of the pictures; default: %(default)s")


def stop_on_signals() -> None:
    def stop(*_: object) -> None:
        for number in numbers:  # make passes a signal on, and a second one would cut this short.
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in (numbers := (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)):
        signal.signal(number, stop)
