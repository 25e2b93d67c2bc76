from dataclasses import fields

from django.http import HttpRequest, HttpResponse
from ninja import Query, Router
from ninja.pagination import paginate

from thriftyweb import spreadsheet
from thriftyweb.dashboard.checkpoints import CheckpointFigures, compare
from thriftyweb.dashboard.payoff import Payoff, Point, Question, payoff
from thriftyweb.dashboard.statistics import Figures, Grouping, Scope, statistics
from thriftyweb.dashboard.tallies import Counts
from thriftyweb.training.tasks import catalog

router = Router(tags=["statistics"])


@router.get("statistics", response=list[Figures])
@paginate
def list_statistics(
    request: HttpRequest, scope: Query[Scope], by: Grouping = "total"
) -> list[Figures]:
    """List the dashboard's figures on the episodes in which robots worked and could ask for help.

    Each rate comes with its counts. `success_rate` is `successes` out of `judged_episodes`, which
    leaves out interrupted and unmarked ones. `request_rate` is `requests` out of `control_steps`.
    `burden` is a mean per episode, and `total_burden` adds up over the rows. Both are in steps.
    """
    return statistics(scope, scope.episodes())[by]


@router.get("statistics.csv", openapi_extra=spreadsheet.OPENAPI)
def download_statistics(
    request: HttpRequest, scope: Query[Scope], by: Grouping = "total"
) -> HttpResponse:
    """Download the figures of `statistics` as CSV, with one row for each group."""
    columns = [field.name for field in fields(Figures)]
    return spreadsheet.csv_download(
        f"by-{by}", columns, map(vars, statistics(scope, scope.episodes())[by])
    )


@router.get("checkpoints", response=list[CheckpointFigures])
@paginate
def list_checkpoints(request: HttpRequest, scope: Query[Scope]) -> list[CheckpointFigures]:
    """Compare the checkpoints of a lab's own policy by success alone and by help needed."""
    return compare(scope, scope.episodes())


@router.get("checkpoints.csv", openapi_extra=spreadsheet.OPENAPI)
def download_checkpoints(request: HttpRequest, scope: Query[Scope]) -> HttpResponse:
    """Download the comparison of `checkpoints` as CSV."""
    columns = [field.name for field in fields(CheckpointFigures)]
    return spreadsheet.csv_download(
        "checkpoints", columns, map(vars, compare(scope, scope.episodes()))
    )


@router.get("payoff", response=Payoff)
def get_payoff(request: HttpRequest, question: Query[Question]) -> Payoff:
    """Return a task's success alone against minutes of driving, and whether it has risen."""
    catalog.known_task(question.task)
    return payoff(question, Counts.of(question.task))


@router.get("payoff.csv", openapi_extra=spreadsheet.OPENAPI)
def download_payoff(request: HttpRequest, question: Query[Question]) -> HttpResponse:
    """Download the points of `payoff` as CSV."""
    found = get_payoff(request, question)
    rows = (vars(point) | {"source": found.source} for point in found.points)
    return spreadsheet.csv_download("payoff", [*(f.name for f in fields(Point)), "source"], rows)
