from typing import Any

import msgspec
from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import get_object_or_404
from ninja import Body, Router, Schema
from ninja.pagination import paginate

from robots.dvrk.profile import Profile
from thrifty.errors import BadDataError
from thriftyweb.accounts.api_auth import KNOWN_PEOPLE
from thriftyweb.accounts.rights import administrator
from thriftyweb.fleet.api.stop import press
from thriftyweb.fleet.models import Robot
from thriftyweb.gateway.models import Site, gateways
from thriftyweb.gateway.profiles import as_json, save_profile

router = Router(tags=["gateways"])


class GatewayOut(Schema):
    name: str
    profile: dict[str, Any]
    status: dict[str, Any] | None

    @staticmethod
    def resolve_profile(robot: Robot) -> dict[str, Any]:
        return as_json(Site.of(robot).profile)

    @staticmethod
    def resolve_status(robot: Robot) -> Any:
        return msgspec.to_builtins(Site.of(robot).status)


class Stopped(Schema):
    robots: list[str]


@router.get("gateways", response=list[GatewayOut])
@paginate
def list_gateways(request: HttpRequest) -> QuerySet[Robot]:
    """List the dVRK gateways, with their site profiles. An offline one's status is null."""
    return gateways()


@router.post("gateways/stop", response=Stopped, auth=KNOWN_PEOPLE)
def stop_gateways(request: HttpRequest) -> dict[str, list[str]]:
    """Hold every real robot, as `POST stop` does, and return the names of those connected."""
    return {"robots": [robot.name for robot in press(request) if robot.is_connected]}


@router.put("gateways/{name}/profile", response=GatewayOut)
def replace_profile(request: HttpRequest, name: str, profile: Body[dict[str, Any]]) -> Robot:
    """Replace a gateway's site profile, which also holds its arm. Administrators only.

    Any setting that is left out returns to its default.
    """
    user, robot = administrator(request), get_object_or_404(gateways(), name=name)
    try:
        save_profile(user, robot, msgspec.convert(profile, Profile))
    except msgspec.ValidationError as error:
        raise BadDataError(f"{error}.") from error
    return robot
