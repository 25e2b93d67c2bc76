"""Two web processes and two workers on PostgreSQL and Redis, for benchmarks and tests."""

import signal
from pathlib import Path
from typing import Any

from benchmarks.services import Service, Services, free_port, listens
from benchmarks.stack import Stack


class Cluster(Stack):
    """`up` runs the first of each, with its robots. `url` is the second web process's, so every
    action and frame has to cross between the two."""

    def __init__(self, services: Services, home: Path, *arguments: str, **options: Any) -> None:
        environment = services.new_environment() | options.pop("environment", {})
        super().__init__(home, *arguments, environment=environment, **options)
        self._second_port = free_port()
        self._others: list[Service] = []

    def start(self) -> None:
        super().start()
        port, self.first_url = self._second_port, self.url
        commands = {"web": ["--port", str(port)], "worker": ["training", "evaluation"]}
        self._others = [
            Service(
                [*self._program, name, *arguments],
                self.home / f"second-{name}.log",
                lambda: listens(port),
                env=self.environment,
                cwd=self.home,
                start_new_session=self._has_own_session,
            )
            for name, arguments in commands.items()
        ]
        self._others[0].wait_until_ready()
        self.url = f"http://127.0.0.1:{port}"
        self.sign_in_link = self.sign_in_link.replace(self.first_url, self.url)

    def stop(self) -> int:
        code = super().stop()
        for other in self._others:
            other.stop(signal.SIGKILL)
        return code

    @property
    def log(self) -> str:
        return super().log + "".join(other.log.read_text() for other in self._others)

    def web_pids(self) -> list[int]:
        return [*super().web_pids(), self._others[0].process.pid]
