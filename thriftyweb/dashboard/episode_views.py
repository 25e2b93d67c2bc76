"""The pages that list, review and show episodes, and the page of what has been deleted."""

from typing import Any

from django.conf import settings
from django.contrib import messages
from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_safe
from ninja import Field

from robots.tasks.spec import Task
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
from thriftyweb.training.models.deletions import Deletion
from thriftyweb.training.tasks import catalog

# A review page holds this many episodes before and after its first. Beyond them it loads again.
REVIEWED_BEFORE, REVIEWED_AFTER = 20, 200
_REVIEW_FIELDS = (
    *("id", "kind", "source", "outcome", "steps", "scripted_steps", "is_reviewed"),
    *("is_excluded", "excluded_interventions", "trim_start", "trim_stop"),
)


class ReviewQuery(EpisodeFilter):
    at: int | None = Field(None, ge=1, lt=2**63, exclude=True)  # The id of the first to show.


@require_safe
def episodes(request: HttpRequest) -> HttpResponse:
    filters = read_filters(request, EpisodeFilter)
    rows = filters.episodes().prefetch_related("robot", "supervisors")
    context = {
        "page": page_of(request, rows.order_by("-pk")),
        "last_id": Episode.objects.values_list("pk", flat=True).last(),
    }
    return render(request, "dashboard/episodes.html", context | _filter_context(filters))


@require_safe
def review(request: HttpRequest) -> HttpResponse:
    """Go through the episodes that match the list's filters, in the list's order."""
    query = read_filters(request, ReviewQuery)
    found = query.episodes().prefetch_related("robot")
    newer = found.filter(pk__gt=query.at) if query.at else found.none()
    older = found.filter(pk__lte=query.at) if query.at else found
    before, task = list(newer[:REVIEWED_BEFORE])[::-1], catalog.find_task(query.task or "")
    rows = [*before, *older.order_by("-pk")[:REVIEWED_AFTER]]
    queue = {
        "episodes": [_to_review(row, task) for row in rows],
        "first": min(len(before), len(rows) - 1),
        "offset": (newer_count := newer.count()) - len(before),
        "count": newer_count + older.count(),
    }
    return render(
        request, "dashboard/episode_review.html", {"queue": queue} | _filter_context(query)
    )


@require_safe
def episode(request: HttpRequest, episode_id: int) -> HttpResponse:
    row = get_object_or_404(Episode.with_deleted.select_related("robot"), pk=episode_id)
    if row.deletion_id:
        return to_deleted(request, row)
    page = Paginator(range(row.interventions), PAGE_SIZE).get_page(request.GET.get("page"))
    excluded, task = set(row.excluded_interventions), catalog.find_task(row.task)
    kind = Kind.ROLLOUT if row.kind == Kind.ROLLOUT else None
    listed = EpisodeFilter.model_validate({"task": row.task, "kind": kind})
    ids = listed.episodes().values_list("pk", flat=True)
    remarks = Journal.objects.filter(episode=row).exclude(remark="")
    context = {
        "episode": row,
        **_contents(row),
        "query": listed.model_dump(mode="json", exclude_none=True),
        "newer": ids.filter(pk__gt=row.pk).first(),
        "older": ids.filter(pk__lt=row.pk).last(),
        "remarks": remarks.values_list("remark", flat=True),
        "page": page,
        # Each comes with what would be excluded once its button is pressed.
        "interventions": [
            (each, sorted(excluded ^ {each.number}))
            for each in timeline.interventions(row, list(page))
        ],
        "can_exclude": is_administrator(request) and row.kind != Kind.DEPLOYED,
        "can_mark": _takes_verdict(row, task) and editing.may_mark(caller(request), row),
    }
    return with_plots(render(request, "dashboard/episode.html", context))


@require_safe
def deleted(request: HttpRequest) -> HttpResponse:
    context = {"page": page_of(request, Deletion.objects.all()), "days": settings.THRIFTY_UNDO_DAYS}
    return render(request, "dashboard/episodes_deleted.html", context)


def to_deleted(request: HttpRequest, what: object) -> HttpResponse:
    """Send someone who follows a link to a deleted thing to the page where it is restored."""
    messages.info(request, f"{what} has been deleted.")
    return redirect("deleted")


def _filter_context(filters: EpisodeFilter) -> dict[str, Any]:
    choices = filter_choices(filters)
    task = catalog.find_task(filters.task or "")
    return choices | {"filters": filters, "is_filtered": len(choices["query"]) > 1, "known": task}


def _takes_verdict(row: Episode, task: Task | None) -> bool:
    return bool(task and editing.takes_verdict(row, task))


def _to_review(row: Episode, task: Task | None) -> dict[str, Any]:
    """Return the fields that the review page needs, under the names that the API gives them."""
    return {name: getattr(row, name) for name in _REVIEW_FIELDS} | {
        "robot": row.robot and row.robot.name,
        "flags": row.flags.split(),
        "takes_verdict": _takes_verdict(row, task),
    }


def _contents(row: Episode) -> dict[str, Any]:
    """Describe the file, or why it cannot be read. The page must open, to exclude or delete it."""
    try:
        found = contents.of(row)
    except (BadDataError, FileNotFoundError) as error:
        cause = error if isinstance(error, BadDataError) else "It is missing."
        return {"cameras": [], "no_pictures": f"The episode's file cannot be read. {cause}"}
    cameras = list(map(vars, found.cameras))
    return {"contents": found, "cameras": cameras, "no_pictures": contents.NO_PICTURES}
