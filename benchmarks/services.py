"""A PostgreSQL, a Redis and a PgBouncer of our own, on loopback, for benchmarks and tests."""

import configparser
import contextlib
import os
import random
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import psutil

from thrifty.errors import ThriftyError

PATIENCE_S = 120
# Where Debian keeps programs that are not on the path.
_ALSO = [*map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)), "/usr/sbin"]
# Each is given out once. They lie below those that the kernel lends to clients, which could take
# one before its server starts, or while it is down.
_PORTS = iter(random.sample(range(10_000, 32_000), 2_000))


def free_port() -> int:
    for port in _PORTS:
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise ThriftyError("No port is free.")


def program(name: str) -> str:
    if found := shutil.which(name, path=os.pathsep.join([*_ALSO, os.environ["PATH"]])):
        return found
    raise ThriftyError(f"{name} is not installed. `make test` installs it.")


class Service:
    """A process that can be killed, and started again."""

    def __init__(
        self,
        command: Sequence[str],
        log: Path,
        is_ready: Callable[[], bool] = lambda: True,
        **options: Any,
    ) -> None:
        self._command, self.log, self.is_ready, self._options = command, log, is_ready, options
        self.start()

    def start(self) -> None:
        with self.log.open("a") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, **self._options)

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not self.is_ready():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise ThriftyError(f"{self.log.stem} did not start:\n{self.log.read_text()}")
            time.sleep(0.1)

    def stop(self, how: signal.Signals = signal.SIGKILL) -> None:
        """SIGKILL goes to its children too, as in a power cut."""
        victims = []
        with contextlib.suppress(psutil.NoSuchProcess):
            if how is signal.SIGKILL and self.process.poll() is None:
                self.process.send_signal(signal.SIGSTOP)  # So that it starts no more.
                victims = psutil.Process(self.process.pid).children(recursive=True)
        for victim in victims:
            with contextlib.suppress(psutil.NoSuchProcess):
                victim.kill()
        self.process.send_signal(how)
        self.process.wait()
        psutil.wait_procs(victims, timeout=1)


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Services:
    def __init__(self, folder: Path) -> None:
        self._postgres_port, self._redis_port = free_port(), free_port()
        self._numbers = count(1)
        # PostgreSQL refuses to run as root.
        as_user: dict[str, Any] = {"cwd": folder} | ({} if os.geteuid() else {"user": "nobody"})
        if "user" in as_user:
            shutil.chown(folder, "nobody")
        self._folder, self._as_user = folder, as_user
        data, self._password = str(folder / "postgres"), secrets.token_hex()
        (password_file := folder / "password").write_text(self._password)
        initdb = [program("initdb"), data, "--username=thrifty", f"--pwfile={password_file}"]
        initdb += ["--auth=password", "--encoding=UTF8", "--no-locale", "--no-sync"]
        subprocess.run(initdb, check=True, capture_output=True, **as_user)
        self._address = ["-h", "127.0.0.1", "-p", str(self._postgres_port)]
        self.postgres = Service(
            [program("postgres"), "-D", data, *self._address, "-k", ""],
            folder / "postgres.log",
            lambda: not subprocess.call([program("pg_isready"), "-q", *self._address]),
            **as_user,
        )
        redis = ["--bind", "127.0.0.1", "--port", str(self._redis_port), "--save", ""]
        self.redis = Service(
            [
                program("redis-server"),
                *redis,
                "--databases",
                "1000",
                "--requirepass",
                self._password,
            ],
            folder / "redis.log",
            lambda: listens(self._redis_port),
            cwd=folder,
        )

    def new_environment(self) -> dict[str, str]:
        """The variables for an empty installation."""
        number = next(self._numbers)
        subprocess.run(
            [program("createdb"), *self._address, "-U", "thrifty", f"lab{number}"],
            check=True,
            env=os.environ | {"PGPASSWORD": self._password},
        )
        login = f":{self._password}@127.0.0.1"
        return {
            "DATABASE_URL": f"postgresql://thrifty{login}:{self._postgres_port}/lab{number}",
            "REDIS_URL": f"redis://{login}:{self._redis_port}/{number}",
        }

    @contextlib.contextmanager
    def pgbouncer(self, settings: Path, database_url: str, mode: str) -> Iterator[str]:
        """Run a PgBouncer with those settings, and yield the database's URL through it."""
        port = free_port()
        file, users = self._folder / f"pgbouncer-{port}.ini", self._folder / "users.txt"
        users.write_text(f'"thrifty" "{self._password}"\n')
        parser = configparser.ConfigParser()
        parser.read_string(settings.read_text())
        parser["databases"] = {"*": f"host=127.0.0.1 port={self._postgres_port}"}
        parser["pgbouncer"].update(
            listen_addr="127.0.0.1",
            listen_port=str(port),
            auth_file=str(users),
            logfile="",
            pidfile="",
            pool_mode=mode,
            server_round_robin="1",  # Or a quiet client would always get the same session back.
        )
        with file.open("w") as text:
            parser.write(text)
        command = [program("pgbouncer"), str(file)]
        pooler = Service(command, file.with_suffix(".log"), lambda: listens(port), **self._as_user)
        try:
            pooler.wait_until_ready()
            yield database_url.replace(f":{self._postgres_port}/", f":{port}/")
        finally:
            pooler.stop()


@contextlib.contextmanager
def running_services() -> Iterator[Services]:
    with tempfile.TemporaryDirectory(prefix="thriftyweb-services-") as folder:
        services = Services(Path(folder))
        try:
            services.postgres.wait_until_ready()
            services.redis.wait_until_ready()
            yield services
        finally:
            services.redis.stop()
            services.postgres.stop(signal.SIGQUIT)
