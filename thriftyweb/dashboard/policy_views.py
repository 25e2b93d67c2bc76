"""The list of a task's policy versions, and the page of one version."""

from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, render
from django.views.decorators.http import require_safe

from thriftyweb.dashboard.episode_views import to_deleted
from thriftyweb.dashboard.filters import filter_choices, read_filters
from thriftyweb.dashboard.statistics import Scope
from thriftyweb.fleet.changes import flattened
from thriftyweb.pagination import page_of
from thriftyweb.training.models import PolicyVersion, TaskState
from thriftyweb.training.policies import versions
from thriftyweb.training.policies.compatibility import view_of
from thriftyweb.training.tasks import catalog


@require_safe
def policies(request: HttpRequest) -> HttpResponse:
    scope = read_filters(request, Scope)
    rows = PolicyVersion.objects.filter(task=scope.task).order_by("-version").defer("settings")
    context = {
        "scope": scope,
        "page": page_of(request, rows),
        "is_described": bool(catalog.find_task(scope.task or "")),
    }
    return render(
        request, "dashboard/policies.html", context | _use(scope.task) | filter_choices(scope)
    )


@require_safe
def policy(request: HttpRequest, task: str, version: int) -> HttpResponse:
    row = get_object_or_404(PolicyVersion.with_deleted, task=task, version=version)
    if row.deletion_id:
        return to_deleted(request, row)
    title = known.title if (known := catalog.find_task(task)) else task
    sees = view_of(row) or ("one 64 × 64 camera" if known and known.sees_images else "all numbers")
    context = {"policy": row, "title": title, "sees": sees, "settings": flattened(row.settings)}
    return render(request, "dashboard/policy.html", context | _use(task))


def _use(task: str) -> dict[str, Any]:
    return {"in_use": versions.in_use(task), "pinned": TaskState.of(task).pinned_version}
