from typing import Annotated

from django.http import HttpRequest
from ninja import Field, Router, Schema
from ninja.pagination import paginate

from thriftyweb.accounts.rights import administrator
from thriftyweb.api_types import UNSET, Input
from thriftyweb.fleet.changes import change_settings
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.kinds import Kind
from thriftyweb.upkeep import disks
from thriftyweb.upkeep.models import MAX_DAYS, Retention

router = Router(tags=["upkeep"])

_Days = Annotated[int, Field(ge=1, le=MAX_DAYS, strict=True)]


class DiskOut(Schema):
    folder: str
    total_bytes: int
    free_bytes: int
    reserve_bytes: int = Field(description="Uploads are refused once only this much is free.")
    days_left: float | None = Field(description="Until then, at the last week's pace.")
    level: disks.Level
    warning: str


class RetentionSettings(Input):
    record_days: _Days | None = Field(
        None, description="How long leases, requests and jobs are kept. Null is for ever."
    )
    change_days: _Days | None = Field(
        None, description="How long the change log is kept. Null is for ever."
    )
    episode_days: _Days | None = Field(
        None, description="How long robots' episodes are kept. Null is for ever."
    )
    takes_driven_episodes: bool = Field(
        UNSET, strict=True, description="Whether that also deletes episodes that someone drove in."
    )


class Queued(Schema):
    job: int


@router.get("disks", response=list[DiskOut])
@paginate
def list_disks(request: HttpRequest) -> list[disks.Disk]:
    """List the disks of the data folder and the storage, with their room. Administrators only."""
    administrator(request)
    return disks.read_disks()


@router.get("retention", response=RetentionSettings)
def get_retention(request: HttpRequest) -> Retention:
    """Tell how long the server keeps records and episodes."""
    return Retention.load()


@router.patch("retention", response=RetentionSettings)
def change_retention(request: HttpRequest, patch: RetentionSettings) -> Retention:
    """Change how long the server keeps records and episodes. Administrators only."""
    return change_settings(administrator(request), Retention, patch.model_dump(exclude_unset=True))


@router.post("upkeep", response=Queued)
def run_upkeep(request: HttpRequest) -> Queued:
    """Queue the hourly job that purges, prunes and applies retention. Administrators only."""
    return Queued(job=lifecycle.enqueue(Kind.UPKEEP, user=administrator(request)).pk)
