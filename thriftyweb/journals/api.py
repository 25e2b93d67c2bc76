from datetime import datetime, timedelta
from typing import Annotated, Literal

from django.db.models import QuerySet
from django.http import HttpRequest
from django.shortcuts import get_object_or_404
from django.utils import timezone
from ninja import Field, Path, Query, Router, Schema
from ninja.pagination import paginate

from thriftyweb.accounts.api_auth import PEOPLE
from thriftyweb.accounts.rights import administrator
from thriftyweb.api_types import Input
from thriftyweb.fleet.api_auth import RobotToken, calling_robot, signed_in_robot
from thriftyweb.fleet.models import Robot
from thriftyweb.journals import quotas, receiving, troubles
from thriftyweb.journals.models import UNSTORED, Journal
from thriftyweb.training.api.files import BINARY, UploadRate

router = Router(tags=["journals"])

_Name = Annotated[str, Path(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
_Sentence = Annotated[str, Field(max_length=troubles.MAX_CAUSE_CHARACTERS)]


class JournalOut(Schema):
    id: int | None
    robot: str = Field(alias="robot.name")
    name: str
    state: Journal.State
    cause: Annotated[str, Field(description="Why it is stuck or refused.")]
    remark: Annotated[str, Field(description="How the episode differs from what was recorded.")]
    episode: int | None = Field(alias="episode_id")
    size: int
    received: Annotated[int, Field(description="The offset of the next part.")]
    touched_at: datetime


class JournalFilter(Schema):
    robot: str | None = None
    name: str | None = None
    state: Journal.State | None = None
    unstored: bool = Field(False, description="Leave out the journals that are stored.")


class Offer(Schema):
    size: int = Field(gt=0, lt=2**62, description="The size of the whole file in bytes.")
    sha256: str = Field(pattern="^[0-9a-f]{64}$", description="The hash of the whole file.")
    offset: int = Field(0, ge=0, description="Where in the file this part begins.")
    age_s: float | None = Field(None, ge=0, le=1e9, description="Time since the first step.")
    remark: _Sentence = Field("", description="Why the episode is shorter than its journal.")


class Trouble(Input):
    state: Literal["stuck", "refused"]
    cause: _Sentence


class QuotaPatch(Input):
    limit_gb: float | None = Field(
        ge=0, le=quotas.MAX_LIMIT_GB, strict=True, description="Null: the server's default."
    )


@router.get("journals", response=list[JournalOut], auth=[*PEOPLE, RobotToken()])
@paginate
def list_journals(request: HttpRequest, filters: Query[JournalFilter]) -> QuerySet[Journal]:
    """List the journals that the server has heard of, newest first. A robot sees only its own."""
    wanted = {
        "robot": calling_robot(request),
        "robot__name": filters.robot,
        "name": filters.name,
        "state": filters.state,
    }
    found = Journal.objects.filter(**{key: value for key, value in wanted.items() if value})
    found = found.filter(UNSTORED) if filters.unstored else found
    return found.select_related("robot").defer("parts").order_by("-pk")


@router.put(
    "journals/{name}/file",
    response=JournalOut,
    auth=RobotToken(),
    throttle=UploadRate(),
    openapi_extra={"requestBody": BINARY},
)
def upload_journal(request: HttpRequest, name: _Name, offer: Query[Offer]) -> Journal:
    """Upload a journal's episode in parts of 8 MB, in order. Robots only.

    A part that is empty, or is not the next one, changes nothing. The answer always tells where
    to go on. Keep the journal until its state is `stored`.
    """
    offered = Journal(
        robot=signed_in_robot(request),
        name=name,
        size=offer.size,
        sha256=offer.sha256,
        remark=offer.remark,
        began_at=None if offer.age_s is None else timezone.now() - timedelta(seconds=offer.age_s),
    )
    # `body` would keep the part in memory until the request is garbage-collected.
    return receiving.receive(offered, offer.offset, request.read())


@router.put(
    "journals/{name}/trouble", response={204: None}, auth=RobotToken(), throttle=UploadRate()
)
def report_trouble(request: HttpRequest, name: _Name, trouble: Trouble) -> None:
    """Tell administrators of a journal that cannot be read or uploaded. Robots only."""
    troubles.record(
        Journal(robot=signed_in_robot(request), name=name), trouble.state, trouble.cause
    )


@router.post("journals/{int:journal_id}/retry", response=JournalOut)
def send_journal_again(request: HttpRequest, journal_id: int) -> Journal:
    """Ask the robot to send a stuck or refused journal again. Administrators only."""
    troubles.send_again(administrator(request), get_object_or_404(Journal, pk=journal_id))
    return get_object_or_404(Journal, pk=journal_id)


@router.delete("journals/{int:journal_id}", response={204: None})
def dismiss_journal(request: HttpRequest, journal_id: int) -> None:
    """Take a stuck or refused journal off the list. Its robot keeps it. Administrators only."""
    troubles.dismiss(administrator(request), get_object_or_404(Journal, pk=journal_id))


@router.get("robots/{name}/quota", response=quotas.Usage)
def get_quota(request: HttpRequest, name: str) -> quotas.Usage:
    """Return how much storage a robot's episodes take, and how much they may take."""
    return quotas.usage(get_object_or_404(Robot, name=name))


@router.patch("robots/{name}/quota", response=quotas.Usage)
def change_quota(request: HttpRequest, name: str, patch: QuotaPatch) -> quotas.Usage:
    """Change how much storage a robot's episodes may take. Administrators only."""
    quotas.set_limit(administrator(request), get_object_or_404(Robot, name=name), patch.limit_gb)
    return get_quota(request, name)
