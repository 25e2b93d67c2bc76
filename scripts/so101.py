"""Runs the server, its worker, the SO-101 emulator, and the real LeRobot between the two.

`make so101` installs what this needs. Options that are not listed here go to `thriftyweb-robot`.
"""

import argparse
import contextlib
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import httpx
from so101_demonstrations import demonstrate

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

    def __init__(self, stack: Stack, client: Path, http: httpx.Client) -> None:
        self.stack, self._client, self._http = stack, client, http
        self._robot_token, script_token = stack.command("shell", "--command", _TOKENS).split()
        self.script = Server(stack.url, script_token)
        self.emulator = json.loads((stack.home / NAME / DESCRIPTION).read_text())

    def do(self, action: str = "status") -> Any:
        """Act on the emulator, and return how it then stands."""
        return self._http.post(self.emulator["control"], content=action).raise_for_status().json()

    def command(self, name: str, *options: str, server: str = "") -> list[str]:
        where = ["--server", server or self.stack.url, "--task", TASK, "--goal", GOAL]
        flags = [*(where if name != "relax" else ()), *self.emulator["robot_flags"], *options]
        return [str(self._client), name, *flags]

    @property
    def environment(self) -> dict[str, str]:
        return self.stack.environment | {"THRIFTY_ROBOT_TOKEN": self._robot_token}

    @contextlib.contextmanager
    def robot(self, *options: str, server: str = "") -> Iterator[subprocess.Popen[bytes]]:
        with _running(self.command("join", *options, server=server), self.environment) as robot:
            self.stack.wait_for("the robot", lambda: _is_alive(robot) and self.state != "offline")
            yield robot

    @property
    def state(self) -> str:
        return str(self.stack.api.get(f"robots/{ROBOT}").raise_for_status().json()["state"])


@contextlib.contextmanager
def running_lab(home: Path, lerobot: Path, port: int, *emulator_options: str) -> Iterator[Lab]:
    if not (client := lerobot.absolute() / "bin" / "thriftyweb-robot").exists():
        raise ThriftyError(f"There is no {client}. `make so101` installs it.")
    home.mkdir(parents=True, exist_ok=True)
    with Stack(home, "--task", TASK, "--port", str(port)) as stack:
        (description := home / NAME / DESCRIPTION).unlink(missing_ok=True)
        command = [*THRIFTYWEB, "so101_emulator", *emulator_options]
        with (
            _running(command, stack.environment, subprocess.DEVNULL) as emulator,
            httpx.Client(trust_env=False, timeout=STOP_WITHIN_S) as http,
        ):
            stack.wait_for("the emulator", lambda: _is_alive(emulator) and description.exists())
            yield Lab(stack, client, http)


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


def _is_alive(process: subprocess.Popen[bytes]) -> bool:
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add_shared_options(parser)
    add = parser.add_argument
    add("--port", type=int, default=8000, help="the server's; default: %(default)s")
    add("--demonstrations", type=int, default=0, metavar="N", help="have a script record these")
    options, robot_options = parser.parse_known_args()
    home = Path(os.environ.get("THRIFTY_HOME") or "runs/so101").absolute()
    stop_on_signals()
    print("Starting the server and the emulator.", flush=True)
    with running_lab(home, options.lerobot, options.port, f"--size={options.size}") as lab:
        # The emulator sets its own scene.
        robot_options = ["--reset-time=2", *robot_options]
        print(shlex.join(lab.command("join", *robot_options)), flush=True)
        with lab.robot(*robot_options) as robot:
            print(
                f"\nThe emulated SO-101 is at {lab.stack.url}, with data and logs in {home}\n"
                f"Sign in with this link, which works once:\n\n  {lab.stack.sign_in_link}\n\n"
                "Ctrl-C stops everything.",
                flush=True,
            )
            for done in demonstrate(lab.script, ROBOT, lab.do, options.demonstrations):
                print(f"The script has recorded {done} of {options.demonstrations}.", flush=True)
            while _is_alive(robot) and _is_alive(lab.stack.process):
                time.sleep(0.5)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        pass
    except ThriftyError as error:
        sys.exit(f"Error: {error}")
