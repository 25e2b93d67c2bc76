"""Adds, starts and stops the simulated robots that the server runs itself.

These functions only change rows. `thriftyweb.launcher.simulator_host` runs the processes.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count
from typing import Literal

from django.core.exceptions import ValidationError
from django.db import transaction

from thrifty.errors import ThriftyError
from thriftyweb.accounts.models import User
from thriftyweb.fleet import changes, task_choices
from thriftyweb.fleet.models import OFFLINE, Robot, Simulator, SimulatorHost
from thriftyweb.fleet.robot_names import folded

State = Literal["stopped", "stopping", "waiting", "starting", "failed", "running"]


@dataclass(frozen=True, kw_only=True)
class SimulatorStatus:
    name: str
    task: str
    should_run: bool
    state: State
    detail: str  # Why it has failed or waits.

    @property
    def is_settled(self) -> bool:
        return self.state in ("stopped", "running")


@transaction.atomic
def add(user: User, task: str, name: str = "") -> Robot:
    """Create a simulated robot that should run. Raises `ValidationError` by field."""
    try:
        task_choices.check_simulated(task)
    except ValidationError as error:
        raise ValidationError({"task": error}) from error
    robot = Robot(name=name or _free_name(), task=task, is_local=True)
    changes.add_robot(user, robot)
    Simulator.objects.create(robot=robot)
    return robot


@transaction.atomic
def set_running(user: User, robot: Robot, should_run: bool) -> None:
    """Ask for a simulated robot to be started or stopped."""
    row = Simulator.objects.filter(robot=robot)
    if not row.exists():
        raise ThriftyError(f"{robot} runs on its own computer, so start and stop it there.")
    if should_run and robot.is_retired:
        raise ThriftyError(f"{robot} is retired. Bring it back first.")
    if row.exclude(should_run=should_run).update(should_run=should_run, failure=""):
        old, new = ("stopped", "started") if should_run else ("started", "stopped")
        changes.record(user, robot, "simulator", old, new)


@transaction.atomic
def choose_for_up(task: str, number: int) -> None:
    """Mark that many of `up`'s own robots as running the task, and its others as stopped.

    They are the same robots at every start, so that each keeps its α and finds its journals.
    """
    own = Simulator.objects.filter(is_from_up=True)
    in_service = own.filter(robot__task=task, robot__is_retired=False)
    for _ in range(number - in_service.count()):
        robot = Robot.objects.create(name=_free_name(), task=task, is_local=True)
        Simulator.objects.create(robot=robot, is_from_up=True)
    chosen = list(in_service.values_list("pk", flat=True)[:number])
    own.update(should_run=False, failure="")
    own.filter(pk__in=chosen).update(should_run=True)


def statuses(robots: Iterable[Robot] | None = None) -> dict[int, SimulatorStatus]:
    """Return how the server's simulators are doing, by robot id. Other robots are left out."""
    rows = Simulator.objects.filter(robot__is_retired=False).select_related("robot")
    hosts = list(SimulatorHost.living())
    return {
        row.pk: _status(row, hosts)
        for row in (rows if robots is None else rows.filter(robot__in=robots))
    }


def _status(row: Simulator, hosts: list[SimulatorHost]) -> SimulatorStatus:
    is_hosted = any(host.pk == row.host_id for host in hosts)
    able = [host for host in hosts if host.is_up or not row.is_from_up]
    state: State
    if not row.should_run:
        state, detail = "stopping" if is_hosted else "stopped", ""
    elif row.robot.state != OFFLINE:
        state, detail = "running", ""
    elif is_hosted and row.failure:
        state, detail = "failed", row.failure
    elif is_hosted or any(row.is_from_up or not host.is_full for host in able):
        state, detail = "starting", ""
    elif able:
        state, detail = "waiting", "The server runs as many simulators as it may. Stop another."
    else:
        command = "up" if row.is_from_up else "simulators"
        state, detail = "waiting", f"It starts once “thriftyweb {command}” runs on the server."
    robot = row.robot
    return SimulatorStatus(
        name=robot.name, task=robot.task, should_run=row.should_run, state=state, detail=detail
    )


def _free_name() -> str:
    taken = set(map(folded, Robot.objects.values_list("name", flat=True)))
    return next(name for number in count(1) if (name := f"sim-{number}") not in taken)
