from dataclasses import fields

from django.http import HttpRequest, HttpResponse
from ninja import Query, Router
from ninja.pagination import paginate

from thriftyweb import spreadsheet
from thriftyweb.dashboard.statistics import Figures, Grouping, Scope, statistics

router = Router(tags=["statistics"])


@router.get("statistics", response=list[Figures])
@paginate
def list_statistics(
    request: HttpRequest, scope: Query[Scope], by: Grouping = "total"
) -> list[Figures]:
    """All that the dashboard shows."""
    return statistics(scope)[by]


@router.get("statistics.csv", openapi_extra=spreadsheet.OPENAPI)
def download_statistics(
    request: HttpRequest, scope: Query[Scope], by: Grouping = "total"
) -> HttpResponse:
    columns = [field.name for field in fields(Figures)]
    return spreadsheet.csv_download(f"by-{by}", columns, map(vars, statistics(scope)[by]))
