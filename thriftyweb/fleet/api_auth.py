from django.http import HttpRequest
from ninja.security import HttpBearer

from thriftyweb.fleet.models import Robot


class RobotToken(HttpBearer):
    def authenticate(self, request: HttpRequest, token: str) -> Robot | None:
        return Robot.with_token(token)


def calling_robot(request: HttpRequest) -> Robot | None:
    caller = getattr(request, "auth", None)
    return caller if isinstance(caller, Robot) else None
