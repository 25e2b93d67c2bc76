"""Recognises a robot by the token in its HTTP request."""

from django.db.models import QuerySet
from django.http import HttpRequest
from ninja.security import HttpBearer

from thriftyweb import prepared
from thriftyweb.accounts.secrets import hash_secret
from thriftyweb.fleet.models import Robot


class RobotToken(HttpBearer):
    def authenticate(self, request: HttpRequest, token: str) -> Robot | None:
        return _with_token_hash.first(hash_secret(token))


def calling_robot(request: HttpRequest) -> Robot | None:
    caller = getattr(request, "auth", None)
    return caller if isinstance(caller, Robot) else None


def signed_in_robot(request: HttpRequest) -> Robot:
    """Return the robot behind a request, on a route that takes only robots' tokens."""
    robot = calling_robot(request)
    assert robot
    return robot


@prepared.Select
def _with_token_hash(token_hash: str) -> QuerySet[Robot]:
    return Robot.with_token_hash(token_hash)
