from typing import Any, TypeVar

import pydantic
from django.contrib import messages
from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, render
from django.views.decorators.http import require_safe
from ninja import Schema

from robots.datasets.source import MAX_FILE_BYTES
from thrifty.episode import Kind, Outcome
from thrifty.errors import BadDataError
from thriftyweb.accounts.rights import caller, is_administrator
from thriftyweb.dashboard.checkpoints import compare
from thriftyweb.dashboard.payoff import Question, payoff
from thriftyweb.dashboard.statistics import Scope, statistics
from thriftyweb.fleet.models import Robot
from thriftyweb.journals.models import Journal
from thriftyweb.middleware import with_plots
from thriftyweb.pagination import PAGE_SIZE, page_of
from thriftyweb.training import catalog, contents, curation, timeline, transfers, versions
from thriftyweb.training.compatibility import view_of
from thriftyweb.training.episode_filter import ACTORS, EpisodeFilter
from thriftyweb.training.models import Episode, PolicyVersion, TaskState

_Query = TypeVar("_Query", bound=Schema)

PERIODS = ((1, "Last hour"), (24, "Last day"), (168, "Last week"), (720, "Last 30 days"))


@require_safe
def dashboard(request: HttpRequest) -> HttpResponse:
    scope = _query(request, Scope)
    figures = statistics(scope)
    [total], robots = figures["total"], figures["robot"]
    plots = {by: list(map(vars, figures[by])) for by in ("version", "time")}
    answered = payoff(_query(request, Question))
    context = {
        "scope": scope,
        "total": total,
        "robots": robots,
        "payoff": answered,
        "checkpoints": compare(scope),
        "plots": plots | {"payoff": list(map(vars, answered.points))},
        "periods": PERIODS,
    }
    return with_plots(render(request, "dashboard/dashboard.html", context | _choices(scope)))


@require_safe
def episodes(request: HttpRequest) -> HttpResponse:
    filters = _query(request, EpisodeFilter)
    rows = filters.episodes().select_related("robot").prefetch_related("supervisors")
    context = {
        "filters": filters,
        "page": page_of(request, rows.order_by("-pk")),
    }
    return render(request, "dashboard/episodes.html", context | _choices(filters))


@require_safe
def data(request: HttpRequest) -> HttpResponse:
    filters = _query(request, EpisodeFilter)
    context = {
        "filters": filters,
        "task_names": catalog.suggested_names(),
        "max_bytes": MAX_FILE_BYTES,
        "piece_bytes": transfers.MAX_PIECE_BYTES,
        "kept_days": transfers.KEPT_FOR.days,
    }
    return render(request, "dashboard/data.html", context | _choices(filters))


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
        "can_mark": curation.takes_verdict(row) and curation.may_mark(caller(request), row),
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


@require_safe
def policies(request: HttpRequest) -> HttpResponse:
    scope = _query(request, Scope)
    rows = PolicyVersion.objects.filter(task=scope.task).order_by("-version").defer("settings")
    context = {
        "scope": scope,
        "page": page_of(request, rows),
        "is_described": bool(catalog.find_task(scope.task or "")),
    }
    return render(request, "dashboard/policies.html", context | _use(scope.task) | _choices(scope))


@require_safe
def policy(request: HttpRequest, task: str, version: int) -> HttpResponse:
    row = get_object_or_404(PolicyVersion, task=task, version=version)
    title = known.title if (known := catalog.find_task(task)) else task
    sees = view_of(row) or ("one 64 × 64 camera" if known and known.sees_images else "all numbers")
    context = {"policy": row, "title": title, "sees": sees, "settings": _flatten(row.settings)}
    return render(request, "dashboard/policy.html", context | _use(task))


def _query(request: HttpRequest, schema: type[_Query]) -> _Query:
    """A filter that makes no sense is named and left out."""
    given = {name: value for name, value in request.GET.dict().items() if value}
    given.setdefault("task", catalog.usual_name())
    try:
        return schema.model_validate(given)
    except pydantic.ValidationError as invalid:
        for error in invalid.errors():
            given.pop(name := str(error["loc"][0]), None)
            messages.error(request, f"The filter “{name}” is ignored. {error['msg']}.")
        return schema.model_validate(given)


def _choices(query: Schema) -> dict[str, Any]:
    return {
        "tasks": catalog.all_tasks(),
        "kinds": [kind.value for kind in Kind],
        "outcomes": [outcome.value for outcome in Outcome],
        "actors": ACTORS,
        "robot_names": Robot.objects.values_list("name", flat=True),
        "query": query.model_dump(mode="json", exclude_none=True),
    }


def _use(task: str) -> dict[str, Any]:
    return {"in_use": versions.in_use(task), "pinned": TaskState.of(task).pinned_version}


def _flatten(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        is_group = isinstance(value, dict)
        flat |= _flatten(value, f"{prefix}{name}.") if is_group else {prefix + name: value}
    return flat
