"""The Stop button, which anyone who is signed in may press, and resuming afterwards."""

import asyncio
from typing import Annotated, Literal
from uuid import UUID, uuid4

from django.http import HttpRequest
from ninja import Field, Router, Schema

from robots.protocol import Stop
from thriftyweb.accounts.api_auth import KNOWN_PEOPLE
from thriftyweb.accounts.rights import caller
from thriftyweb.fleet import stopping
from thriftyweb.fleet.api.robots import find_robot
from thriftyweb.fleet.live import stop_relay
from thriftyweb.fleet.stopping import Stillness

router = Router(tags=["stop"])


class RealRobotOut(Schema):
    name: str
    state: Literal["free", "held", "confirmed", "unconfirmed"] = Field(
        description="free: it may move. held: it has stopped by itself, for a fault. confirmed: it"
        " is at rest after Stop. unconfirmed: Stop was pressed, and it has not said that it is."
    )
    is_connected: bool
    is_gateway: Annotated[bool, Field(description="A gateway is resumed by arming it.")]
    cause: str | None
    hold: Annotated[UUID | None, Field(description="Pass this to `robots/{name}/resume`.")]


class StopOut(Schema):
    robots: Annotated[list[RealRobotOut], Field(description="Every real robot.")]
    unconfirmed: Annotated[list[str], Field(description="The robots that may still be moving.")]


@router.post("stop", response=StopOut, auth=KNOWN_PEOPLE)
def stop(request: HttpRequest) -> StopOut:
    """Hold every real robot until a person resumes it. This works with the database down.

    The answer waits up to half a second for the robots to confirm.
    """
    return described(press(request))


@router.get("stop", response=StopOut, auth=KNOWN_PEOPLE)
def get_stop(request: HttpRequest) -> StopOut:
    """List the real robots, with which are stopped or held and which have not confirmed."""
    if not stop_relay.running:
        return described(list(stopping.read_stops().robots.values()))
    relay = stop_relay.running[-1]
    return described(asyncio.run_coroutine_threadsafe(relay.stillness(), relay.loop).result())


@router.post("robots/{name}/resume", response={204: None})
def resume_robot(request: HttpRequest, name: str, hold: UUID | None = None) -> None:
    """Let a stopped or held robot reset and work again. Only someone who may drive it can.

    If you pass `hold`, from `GET stop`, this is refused if the robot has been stopped again since.
    """
    stopping.resume(caller(request), find_robot(name).pk, hold)


def press(request: HttpRequest) -> list[Stillness]:
    """Stop every real robot on behalf of the caller, and return the state of each."""
    username = str(request.auth)  # type: ignore[attr-defined]
    if not stop_relay.running:  # This process has no sockets, so the others find it in the rows.
        stopping.record(Stop(id=uuid4(), by=username))
        return list(stopping.read_stops().robots.values())
    relay = stop_relay.running[-1]
    return asyncio.run_coroutine_threadsafe(relay.press(username), relay.loop).result()


def described(robots: list[Stillness]) -> StopOut:
    listed = list(map(_robot_out, robots))
    unconfirmed = [robot.name for robot in listed if robot.state == "unconfirmed"]
    return StopOut(robots=listed, unconfirmed=unconfirmed)


def _robot_out(robot: Stillness) -> RealRobotOut:
    stop, hold = robot.stop, robot.hold
    stopped: Literal["confirmed", "unconfirmed"] = (
        "confirmed" if robot.has_confirmed else "unconfirmed"
    )
    return RealRobotOut(
        name=robot.name,
        state=stopped if stop else "held" if hold else "free",
        is_connected=robot.is_connected,
        is_gateway=robot.is_gateway,
        cause=f"{stop.by} pressed Stop." if stop else hold.cause if hold else None,
        hold=hold.id if hold else stop.id if stop else None,
    )
