"""A real `thriftyweb up` on a free loopback port, for benchmarks and tests."""

import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

import psutil

from robots.agent.server import Server
from thrifty.errors import ThriftyError

_Found = TypeVar("_Found")

PATIENCE_S = 600.0
# Nothing here may touch the installation that these name.
DEPLOYMENT_VARIABLES = ("DATABASE_URL", "REDIS_URL", "THRIFTY_STORAGE", "THRIFTY_PUBLIC_URL")
THRIFTYWEB = (sys.executable, "-m", "thriftyweb")


def own_environment(home: Path) -> dict[str, str]:
    inherited = {name: os.environ[name] for name in os.environ.keys() - DEPLOYMENT_VARIABLES}
    return inherited | {"THRIFTY_HOME": str(home)}


class Stack:
    def __init__(
        self,
        home: Path,
        *arguments: str,
        environment: Mapping[str, str] | None = None,
        program: Sequence[str] = THRIFTYWEB,
        has_own_session: bool = True,
    ) -> None:
        # Linux shares the cores out by session, so other tests then cannot starve its worker.
        self._has_own_session = has_own_session
        self.home = home
        self.environment = own_environment(home) | dict(environment or {})
        self._arguments = arguments
        self._program = program
        self._port = "0"
        self._log = home / "up.log"

    def __enter__(self) -> Self:
        try:
            self.start()
            self.server = Server(self.url, self.command("token", "admin"))
        except BaseException:
            self.stop()
            raise
        self.api = self.server.api()
        return self

    def __exit__(self, *_: object) -> None:
        self.api.close()
        self.stop()

    def start(self) -> None:
        """Start, or start again on the same port."""
        self.home.mkdir(exist_ok=True)
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*self._program, "up", "--port", self._port, *self._arguments],
                env=self.environment,
                cwd=self.home,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=self._has_own_session,
            )
        found = self.wait_for(
            "a link", lambda: re.search(r"(http://\S+:(\d+))/sign-in/\S+", self.log)
        )
        self.sign_in_link, self.url, self._port = found.group(0, 1, 2)

    def stop(self) -> int:
        """Press Ctrl-C, and return the exit code."""
        self.process.send_signal(signal.SIGINT)
        return self.process.wait()

    @property
    def log(self) -> str:
        return self._log.read_text()

    def web_pids(self) -> list[int]:
        children = psutil.Process(self.process.pid).children()
        return [child.pid for child in children if "thriftyweb.launcher.web" in child.cmdline()]

    def command(self, *arguments: str) -> str:
        """Run another command on the same data, and return its last line."""
        output = subprocess.check_output(
            [*self._program, *arguments], env=self.environment, cwd=self.home, text=True
        )
        return output.splitlines()[-1]

    def items(self, route: str, **filters: Any) -> list[dict[str, Any]]:
        response = self.api.get(route, params={"limit": 1000, **filters}).raise_for_status()
        return list(response.json()["items"])

    def wait_for(self, what: str, look: Callable[[], _Found | None]) -> _Found:
        deadline = time.monotonic() + PATIENCE_S
        while not (found := look()):
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise ThriftyError(f"Gave up waiting for {what}. The log:\n{self.log}")
            time.sleep(0.2)
        return found
