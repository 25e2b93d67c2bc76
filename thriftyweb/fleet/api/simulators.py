from django.http import HttpRequest
from ninja import Field, Router, Schema
from ninja.pagination import paginate
from pydantic import StrictBool

from robots.tasks import DEFAULT_TASK
from thrifty.errors import ThriftyError
from thriftyweb.accounts.rights import administrator
from thriftyweb.api_types import Input
from thriftyweb.fleet import simulators
from thriftyweb.fleet.api.robots import find_robot
from thriftyweb.fleet.simulators import SimulatorStatus, State

router = Router(tags=["robots"])


class SimulatorOut(Schema):
    name: str = Field(description="The name of its robot.")
    task: str
    should_run: bool
    state: State
    detail: str = Field(description="Why it has failed or is waiting. Otherwise it is empty.")


class NewSimulator(Input):
    task: str = DEFAULT_TASK
    name: str = Field("", description="If this is empty, the first free `sim-N` is used.")


class SimulatorPatch(Input):
    should_run: StrictBool


@router.get("simulators", response=list[SimulatorOut])
@paginate
def list_simulators(request: HttpRequest) -> list[SimulatorStatus]:
    """List the simulated robots that the server runs itself. Administrators only."""
    administrator(request)  # A failure can name the server's files.
    return list(simulators.statuses().values())


@router.post("simulators", response={201: SimulatorOut})
def add_simulator(request: HttpRequest, new: NewSimulator) -> SimulatorStatus:
    """Create a simulated robot, and have the server start it. Administrators only."""
    robot = simulators.add(administrator(request), new.task, new.name)
    return simulators.statuses([robot])[robot.pk]


@router.patch("simulators/{name}", response=SimulatorOut)
def change_simulator(request: HttpRequest, name: str, patch: SimulatorPatch) -> SimulatorStatus:
    """Start or stop a simulated robot that the server runs. Administrators only."""
    user, robot = administrator(request), find_robot(name)
    if robot.is_retired:
        raise ThriftyError(f"{robot} is retired. Bring it back first.")
    simulators.set_running(user, robot, patch.should_run)
    return simulators.statuses([robot])[robot.pk]
