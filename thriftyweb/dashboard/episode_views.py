"""The list of episodes, and the page of one episode."""

from typing import Any

from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, render
from django.views.decorators.http import require_safe

from thrifty.episode import Kind
from thrifty.errors import BadDataError
from thriftyweb.accounts.rights import caller, is_administrator
from thriftyweb.dashboard.filters import filter_choices, read_filters
from thriftyweb.journals.models import Journal
from thriftyweb.middleware import with_plots
from thriftyweb.pagination import PAGE_SIZE, page_of
from thriftyweb.training.episodes import contents, editing, timeline
from thriftyweb.training.episodes.episode_filter import EpisodeFilter
from thriftyweb.training.models import Episode
from thriftyweb.training.tasks import catalog


@require_safe
def episodes(request: HttpRequest) -> HttpResponse:
    filters = read_filters(request, EpisodeFilter)
    rows = filters.episodes().select_related("robot").prefetch_related("supervisors")
    context = {
        "filters": filters,
        "page": page_of(request, rows.order_by("-pk")),
    }
    return render(request, "dashboard/episodes.html", context | filter_choices(filters))


@require_safe
def episode(request: HttpRequest, episode_id: int) -> HttpResponse:
    row = get_object_or_404(Episode.objects.select_related("robot"), pk=episode_id)
    page = Paginator(range(row.interventions), PAGE_SIZE).get_page(request.GET.get("page"))
    excluded = set(row.excluded_interventions)
    context = {
        "episode": row,
        **_contents(row),
        "remarks": Journal.objects.filter(episode=row)
        .exclude(remark="")
        .values_list("remark", flat=True),
        "page": page,
        # Each with what would be excluded once its button is pressed.
        "interventions": [
            (each, sorted(excluded ^ {each.number}))
            for each in timeline.interventions(row, list(page))
        ],
        "can_exclude": is_administrator(request) and row.kind != Kind.DEPLOYED,
        "can_mark": editing.takes_verdict(row, catalog.known_task(row.task))
        and editing.may_mark(caller(request), row),
    }
    return with_plots(render(request, "dashboard/episode.html", context))


def _contents(row: Episode) -> dict[str, Any]:
    """The page opens even if the file does not, since that is where an episode is excluded."""
    try:
        found = contents.of(row)
    except (BadDataError, FileNotFoundError) as error:
        cause = error if isinstance(error, BadDataError) else "It is missing."
        return {"cameras": [], "no_pictures": f"The episode's file cannot be read. {cause}"}
    cameras = list(map(vars, found.cameras))
    return {"contents": found, "cameras": cameras, "no_pictures": contents.NO_PICTURES}
