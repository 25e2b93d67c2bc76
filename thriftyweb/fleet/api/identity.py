from django.http import HttpRequest
from ninja import Router, Schema

from thriftyweb.fleet.api_auth import RobotToken, signed_in_robot
from thriftyweb.fleet.models.robot import OFFLINE

router = Router(tags=["robots"])


class RobotIdentity(Schema):
    name: str
    task: str
    is_connected: bool


@router.get("robot", response=RobotIdentity, auth=RobotToken())
def identify_robot(request: HttpRequest) -> RobotIdentity:
    """Return the robot that owns this token, without connecting it. Robots only."""
    robot = signed_in_robot(request)
    return RobotIdentity(name=robot.name, task=robot.task, is_connected=robot.state != OFFLINE)
