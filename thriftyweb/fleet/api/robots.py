from collections.abc import Sequence
from typing import Annotated, Any

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone
from ninja import Field, Query, Router, Schema
from ninja.errors import HttpError
from ninja.pagination import paginate
from pydantic import StrictBool

from robots.protocol import Mode, WhenUnanswered
from robots.tasks import DEFAULT_TASK
from robots.tasks.names import DATASET
from thrifty.algorithms import PAPER_ALGORITHMS, Algorithm
from thrifty.budget import BudgetMode
from thriftyweb.accounts.models import User
from thriftyweb.accounts.rights import administrator
from thriftyweb.api_types import UNSET, Alpha, Input, one_of
from thriftyweb.fleet import changes, dispatch, task_choices
from thriftyweb.fleet.alpha import parse_alpha
from thriftyweb.fleet.forecast import Forecast, forecast
from thriftyweb.fleet.models import Robot, Schedule

router = Router(tags=["robots"])

LiveAlgorithm = Annotated[Algorithm, one_of(PAPER_ALGORITHMS)]


class RobotOut(Schema):
    name: str
    task: str
    alpha: float = Field(validation_alias="own_alpha", description="The α of its present mode.")
    state: str = Field(
        description="offline, no_policy, autonomous, waiting, driven, review, paused, held or ready"
    )
    policy_version: int | None = Field(description="The version that the robot last reported.")
    training_alpha: float = Field(validation_alias="alpha")
    deployed_alpha: float
    alpha_now: float = Field(description="`alpha`, unless its schedule overrides that now.")
    reported_alpha: float | None = Field(description="The α that the robot last took up.")
    algorithm: LiveAlgorithm
    budget_mode: BudgetMode
    budget_mode_now: Annotated[
        BudgetMode, Field(description="`budget_mode`, or `total` if its release has no `ceiling`.")
    ]
    schedule: str | None
    mode: Mode
    pinned_version: int | None
    when_unanswered: WhenUnanswered
    patience_s: int
    is_paused: bool
    is_retired: bool
    checkpoint: str = Field(
        "", description="The checkpoint of the lab's own policy, if it has one."
    )

    @staticmethod
    def resolve_alpha_now(robot: Robot) -> float:
        return robot.alpha_at(timezone.now())

    @staticmethod
    def resolve_schedule(robot: Robot) -> str | None:
        return robot.schedule.name if robot.schedule else None


class RobotSettings(Input):
    alpha: Alpha = Field(UNSET, description="The α of the mode that it has after this change.")
    training_alpha: Alpha = UNSET
    deployed_alpha: Alpha = UNSET
    algorithm: LiveAlgorithm = UNSET
    budget_mode: BudgetMode = UNSET
    schedule: str | None = Field(None, description="A schedule's name, or null for none.")
    mode: Mode = UNSET
    pinned_version: int | None = Field(None, ge=1, lt=2**31, strict=True)
    when_unanswered: WhenUnanswered = UNSET
    patience_s: int = Field(UNSET, strict=True)
    is_paused: StrictBool = UNSET
    is_retired: StrictBool = UNSET


class RobotPatch(RobotSettings):
    name: str = UNSET


class SelectionPatch(RobotSettings):
    robots: list[str] = Field(min_length=1, max_length=1000)


class NewRobot(Input):
    name: str
    task: str = DEFAULT_TASK
    is_new_task: StrictBool = Field(
        False, description="Accept a task although its name looks like a misspelling of another."
    )


class RobotToken(Schema):
    name: str
    token: str = Field(description="It is shown only in this response.")


@router.get("robots", response=list[RobotOut])
@paginate
def list_robots(request: HttpRequest, retired: bool = False) -> QuerySet[Robot]:
    """List the robots that are in service, or the retired ones."""
    return Robot.with_schedules().filter(is_retired=retired)


@router.post("robots", response={201: RobotToken})
def add_robot(request: HttpRequest, new: NewRobot) -> dict[str, str]:
    """Create a robot that runs on its own computer, and return its token. Administrators only."""
    user = administrator(request)
    # A script names its own datasets, and may well number them.
    is_trusted = new.is_new_task or new.task.startswith(DATASET)
    if not is_trusted and (meant := task_choices.probably_meant(new.task)):
        problem = f"There is no task {new.task[:120]!r}. Did you mean {meant}?"
        raise ValidationError({"task": problem})
    token = changes.add_robot(user, Robot(name=new.name, task=new.task))
    return {"name": new.name, "token": token}


@router.patch("robots", response=list[RobotOut])
def change_selection(request: HttpRequest, patch: SelectionPatch) -> list[Robot]:
    """Change the settings of all the named robots, or of none. Administrators only."""
    return _change(administrator(request), patch.robots, patch)


@router.get("robots/{name}", response=RobotOut)
def get_robot(request: HttpRequest, name: str) -> Robot:
    """Return a robot's settings and its state."""
    return find_robot(name)


@router.patch("robots/{name}", response=RobotOut)
def change_robot(request: HttpRequest, name: str, patch: RobotPatch) -> Robot:
    """Change a robot's name or settings. Administrators only."""
    return _change(administrator(request), [name], patch)[0]


@router.post("robots/{name}/token", response=RobotToken)
def rotate_token(request: HttpRequest, name: str) -> dict[str, str]:
    """Give a robot a new token, so that its last one stops working. Administrators only."""
    return {"name": name, "token": changes.rotate_token(administrator(request), find_robot(name))}


@router.delete("robots/{name}/driver", response={204: None})
def remove_driver(request: HttpRequest, name: str) -> None:
    """End the present driver's turn. The robot holds still and asks again. Administrators only."""
    dispatch.revoke(administrator(request), find_robot(name))


@router.get("forecast", response=Forecast)
def get_forecast(
    request: HttpRequest, alpha: str, robot: Query[list[str]], refuse_ambiguous: bool = False
) -> Forecast:
    """Estimate the requests and the driving that an α would cost, for the named robots.

    Write α as `0.01` or `1%`. With `refuse_ambiguous`, one above 0.1 needs its % sign, as in forms.
    """
    try:
        value = parse_alpha(alpha, refuse_ambiguous)
    except ValidationError as error:
        raise ValidationError({"alpha": error.messages}) from error
    return forecast([find_robot(name) for name in dict.fromkeys(robot)], value)


def find_robot(name: str) -> Robot:
    try:
        return Robot.objects.get(name=name)
    except Robot.DoesNotExist:
        raise HttpError(404, f"There is no robot named {name!r}.") from None


@transaction.atomic
def _change(user: User, names: Sequence[str], patch: RobotSettings) -> list[Robot]:
    return [
        changes.change_robot(user, robot.pk, _model_values(robot, patch))
        for robot in map(find_robot, names)
    ]


def _model_values(robot: Robot, patch: RobotSettings) -> dict[str, Any]:
    values = patch.model_dump(mode="json", exclude_unset=True, exclude={"robots"})
    own_alpha = values.pop("alpha", None)
    if "training_alpha" in values:
        values["alpha"] = values.pop("training_alpha")
    field = Robot.alpha_field(values.get("mode", robot.mode))
    if own_alpha is not None and values.setdefault(field, own_alpha) != own_alpha:
        raise ValidationError({"alpha": "It differs from the α given for the robot's mode."})
    if (name := values.get("schedule")) is not None:
        values["schedule"] = Schedule.objects.filter(name=name).first()
        if not values["schedule"]:
            raise ValidationError({"schedule": f"There is no schedule named {name!r}."})
    return values
