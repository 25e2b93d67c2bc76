"""The dashboard, and the page of imports and exports."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from robots.datasets.source import MAX_FILE_BYTES
from thriftyweb.dashboard.checkpoints import compare
from thriftyweb.dashboard.filters import filter_choices, read_filters
from thriftyweb.dashboard.payoff import Question, payoff
from thriftyweb.dashboard.statistics import Scope, statistics
from thriftyweb.dashboard.tallies import Counts
from thriftyweb.middleware import with_plots
from thriftyweb.pagination import page_of
from thriftyweb.training.datasets import transfers
from thriftyweb.training.episodes.episode_filter import EpisodeFilter
from thriftyweb.training.tasks import catalog

PERIODS = ((1, "Last hour"), (24, "Last day"), (168, "Last week"), (720, "Last 30 days"))


@require_safe
def dashboard(request: HttpRequest) -> HttpResponse:
    scope = read_filters(request, Scope)
    of_task = Counts.of(scope.task)
    episodes = scope.episodes(of_task)
    figures = statistics(scope, episodes)
    [total], robots = figures["total"], figures["robot"]
    plots = {by: list(map(vars, figures[by])) for by in ("version", "time")}
    answered = payoff(read_filters(request, Question), of_task)
    context = {
        "scope": scope,
        "total": total,
        "page": page_of(request, robots),
        "payoff": answered,
        "checkpoints": compare(scope, episodes),
        "plots": plots | {"payoff": list(map(vars, answered.points))},
        "periods": PERIODS,
    }
    return with_plots(render(request, "dashboard/dashboard.html", context | filter_choices(scope)))


@require_safe
def data(request: HttpRequest) -> HttpResponse:
    filters = read_filters(request, EpisodeFilter)
    context = {
        "filters": filters,
        "task_names": catalog.suggested_names(),
        "max_bytes": MAX_FILE_BYTES,
        "piece_bytes": transfers.MAX_PIECE_BYTES,
        "kept_days": transfers.KEPT_FOR.days,
    }
    return render(request, "dashboard/data.html", context | filter_choices(filters))
