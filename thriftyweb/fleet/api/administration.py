from datetime import datetime

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from ninja import Router, Schema
from ninja.pagination import paginate
from pydantic import StrictBool

from thriftyweb import spreadsheet
from thriftyweb.accounts.rights import administrator
from thriftyweb.api_types import UNSET, Input
from thriftyweb.fleet import changes
from thriftyweb.fleet.models import Change, FleetSettings

router = Router(tags=["fleet"])


class FleetOut(Schema):
    is_paused: bool
    queue_order: FleetSettings.Order


class FleetPatch(Input):
    is_paused: StrictBool = UNSET
    queue_order: FleetSettings.Order = UNSET


class ChangeOut(Schema):
    at: datetime
    username: str
    subject: str
    field: str
    old: str
    new: str


@router.get("fleet", response=FleetOut)
def get_fleet(request: HttpRequest) -> FleetSettings:
    """Return whether the whole fleet is paused, and the order of its queue for help."""
    return FleetSettings.load()


@router.patch("fleet", response=FleetOut)
def change_fleet(request: HttpRequest, patch: FleetPatch) -> FleetSettings:
    """Pause or resume the whole fleet, or change the order of its queue. Administrators only."""
    values = patch.model_dump(mode="json", exclude_unset=True)
    return changes.change_settings(administrator(request), FleetSettings, values)


@router.get("changes", response=list[ChangeOut])
@paginate
def list_changes(request: HttpRequest, robot: str | None = None) -> QuerySet[Change]:
    """List the changes that people have made to settings, newest first."""
    return _changes(robot)


@router.get("changes.csv", openapi_extra=spreadsheet.OPENAPI)
def download_changes(request: HttpRequest, robot: str | None = None) -> HttpResponse:
    """Download the list of changes as a CSV file."""
    columns = list(ChangeOut.model_fields)
    return spreadsheet.csv_download("changes", columns, _changes(robot).values(*columns))


def _changes(robot: str | None) -> QuerySet[Change]:
    return Change.objects.filter(robot__name=robot) if robot else Change.objects.all()
