from django.db.models import QuerySet
from django.http import HttpRequest
from ninja import Field, Router, Schema
from ninja.errors import HttpError
from ninja.pagination import paginate
from pydantic import ConfigDict

from thriftyweb.accounts.models import User
from thriftyweb.fleet.models import Robot

router = Router(tags=["robots"])


class RobotOut(Schema):
    name: str
    task: str
    alpha: float
    state: str = Field(description="offline, no_policy, autonomous, waiting, driven or review")
    policy_version: int | None = Field(description="The version that the robot last reported.")


class RobotPatch(Schema):
    model_config = ConfigDict(extra="forbid")

    alpha: float = Field(ge=0, le=1, strict=True, allow_inf_nan=False)


@router.get("robots", response=list[RobotOut])
@paginate
def list_robots(request: HttpRequest) -> QuerySet[Robot]:
    return Robot.objects.all()


@router.get("robots/{name}", response=RobotOut)
def get_robot(request: HttpRequest, name: str) -> Robot:
    try:
        return Robot.objects.get(name=name)
    except Robot.DoesNotExist:
        raise HttpError(404, f"There is no robot named {name!r}.") from None


@router.patch("robots/{name}", response=RobotOut)
def change_robot(request: HttpRequest, name: str, changes: RobotPatch) -> Robot:
    """For administrators."""
    if not (isinstance(request.user, User) and request.user.is_administrator):
        raise HttpError(403, "Only an administrator can change a robot.")
    robot = get_robot(request, name)
    robot.alpha = changes.alpha
    robot.save(update_fields=["alpha"])
    return robot
