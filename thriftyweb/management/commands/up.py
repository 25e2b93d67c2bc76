import os
import signal
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser
from django.db import Error as DatabaseError

from robots.agent._own_policy import open_controller
from robots.agent._real_time import check_rate
from robots.sim.gl import choose_backend
from robots.tasks import DEFAULT_TASK, names
from robots.tasks.loading import has_simulator
from robots.tasks.spec import Task
from thrifty.errors import ThriftyError
from thriftyweb.accounts.models import Role, SignInLink, User
from thriftyweb.fleet import simulators
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.models import Job
from thriftyweb.launcher import installation
from thriftyweb.launcher.listener import Listener, listen
from thriftyweb.launcher.processes import Child, stop_all
from thriftyweb.launcher.simulator_host import ONE_THREAD, Host
from thriftyweb.management.base import (
    ThriftyCommand,
    add_address_arguments,
    add_policy_arguments,
    add_real_time_argument,
    between,
)
from thriftyweb.management.progress import progress_bars
from thriftyweb.management.robots import add_rate_argument
from thriftyweb.studies.models import Station
from thriftyweb.training import jobs
from thriftyweb.training.datasets.importing import import_dataset, opened, task_for
from thriftyweb.training.tasks.runnable import register, trust

CHECK_S = 0.2
MAX_ROBOTS = 64


class Command(ThriftyCommand):
    help = "Run the server, the worker and simulated robots, until Ctrl-C."

    def add_arguments(self, parser: CommandParser) -> None:
        add_address_arguments(parser)
        parser.add_argument(
            "--task", help=f"default: the one that --demos names, or {DEFAULT_TASK}"
        )
        parser.add_argument("--robots", type=between(0, MAX_ROBOTS), default=3, help="default: 3")
        parser.add_argument(
            "--stations",
            type=between(1, MAX_ROBOTS),
            default=2,
            help="study participants who can have robots at once; default: %(default)s",
        )
        parser.add_argument("--demos", type=Path, metavar="FILE", help="import these first")
        parser.add_argument("--supervisor", choices=["scripted"], help="a script answers requests")
        add_rate_argument(parser, "steps a second of the robots and the script")
        add_real_time_argument(parser)
        add_policy_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        with ExitStack() as running:
            with ExitStack() as starting:
                # What can be refused quickly comes before the first change.
                if options["real_time"]:
                    check_rate(options["rate"])
                names.check_name(task := options["task"] or DEFAULT_TASK)
                if dataset := options["demos"] and starting.enter_context(opened(options["demos"])):
                    task = task_for(dataset, options["task"])
                listener = listen(options["host"], options["port"])
                running.enter_context(listener.socket)
                if not has_simulator(task):
                    options["robots"] = 0  # Its robots are gateways or scripts, which dial in.
                if options["robots"]:
                    choose_backend()
                running.enter_context(installation.launcher_lock())
                installation.prepare()
                trust(task)
                if dataset:
                    with progress_bars() as progress:
                        self.stdout.write(import_dataset(dataset, task, (), progress))
            loaded = register(task)
            if options["supervisor"] and not (loaded and loaded.script):
                raise ThriftyError(f"{task} has no scripted supervisor.")
            _check_policy(loaded, options)
            if not settings.REDIS_URL:  # No other worker is expected, so none is waited for.
                lifecycle.release(Job.objects.filter(state=Job.State.RUNNING))
            jobs.resume(task)
            host = _simulators(listener, task, options)
            clients = [_script(listener, options["rate"])] if options["supervisor"] else []
            worker = Child(name="worker", module="worker")
            self._announce(listener)
            _run(
                _web(listener), host, [worker, *clients, *_stations(listener, options["stations"])]
            )

    def _announce(self, listener: Listener) -> None:
        self.stdout.write(f"ThriftyWeb is at {listener.url}, with data in {settings.THRIFTY_HOME}")
        administrators = User.objects.filter(role=Role.ADMINISTRATOR, is_active=True)
        if first := administrators.order_by("pk").first():
            link = (settings.THRIFTY_PUBLIC_URL or listener.url) + SignInLink.issue(first)
            self.stdout.write(
                f"Sign in as {first} with this link, which works once:\n\n  {link}\n\n"
            )
        self.stdout.write("Ctrl-C stops everything.")
        self.stdout.flush()


def _check_policy(task: Task | None, options: dict[str, Any]) -> None:
    """Refuse a bad policy here, since a robot that stops is only started again."""
    policy, timeout_s = options["policy"], options["policy_timeout"]
    if policy is None and timeout_s is None:
        return
    if not (task and options["robots"]):
        raise ThriftyError(
            "--policy is for simulated robots, and none is started. Give yours to `robots.join`."
        )
    if controller := open_controller(policy, timeout_s, task, None):
        controller.close()


def _web(listener: Listener) -> Child:
    hosts = os.environ.get("THRIFTY_ALLOWED_HOSTS", "*" if listener.is_on_every_interface else "")
    return Child(
        name="web",
        module="thriftyweb.launcher.web",
        arguments=[str(listener.socket.fileno())],
        environment={**ONE_THREAD, "THRIFTY_ALLOWED_HOSTS": f"{listener.url_host},{hosts}"},
        shared_descriptors=[listener.socket.fileno()],
    )


def _simulators(listener: Listener, task: str, options: dict[str, Any]) -> Host:
    given = {"--policy": options["policy"], "--policy-timeout": options["policy_timeout"]}
    own_flags = ["--real-time"] * options["real_time"]
    own_flags += [f"{flag}={value}" for flag, value in given.items() if value is not None]
    host = Host(listener.url, ["--rate", str(options["rate"])], {task: own_flags})
    simulators.choose_for_up(task, options["robots"])
    return host


def _script(listener: Listener, rate_hz: float) -> Child:
    return Child(
        name="script",
        module="thriftyweb",
        arguments=["scripted_supervisor", "--server", listener.url, "--rate", str(rate_hz)],
        environment={**ONE_THREAD, "THRIFTY_TOKEN": installation.scripted_supervisor_token()},
    )


def _stations(listener: Listener, count: int) -> list[Child]:
    Station.objects.filter(is_local=True).delete()  # The tokens of earlier starts.
    return [
        Child(
            name=f"station-{number}",
            module="thriftyweb",
            arguments=["study_station", "--server", listener.url],
            environment={**ONE_THREAD, "THRIFTY_STATION_TOKEN": Station.issue_token(is_local=True)},
            is_wanted=Station.are_needed,
        )
        for number in range(1, count + 1)
    ]


def _run(web: Child, host: Host, others: list[Child]) -> None:
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    try:
        while not stopping.is_set():
            for child in (web, *others):
                with suppress(DatabaseError):  # It cannot tell who is wanted, and asks again.
                    child.keep_running()
            host.keep_running()
            time.sleep(CHECK_S)
    finally:
        host.close(*others)  # First, so that the robots can upload what they were doing.
        stop_all([web])
