from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST, require_safe

from thrifty.errors import ThriftyError
from thriftyweb.accounts.rights import administrator
from thriftyweb.fleet import changes
from thriftyweb.fleet.models import Change, FleetSettings, Robot
from thriftyweb.fleet.pages.forms import NewRobotForm, QueueForm, RobotForm
from thriftyweb.fleet.pages.start_lines import start_lines
from thriftyweb.gateway.models import REAL_TASKS
from thriftyweb.pagination import page_of
from thriftyweb.training.tasks import catalog

RECENT_CHANGES = 10


def robots(request: HttpRequest) -> HttpResponse:
    user = administrator(request)
    form = NewRobotForm(request.POST or None)
    if form.is_valid():
        return _show_token(request, form.instance, changes.add_robot(user, form.instance))
    context = {
        "robots": Robot.objects.select_related("schedule").order_by("is_retired", "pk"),
        "form": form,
        "task_names": catalog.suggested_names(),
        "queue_form": QueueForm(instance=FleetSettings.load()),
    }
    return render(request, "manage/robots.html", context)


def robot(request: HttpRequest, robot_id: int) -> HttpResponse:
    user = administrator(request)
    form = RobotForm(request.POST or None, instance=get_object_or_404(Robot, pk=robot_id))
    if form.is_valid():
        messages.success(request, f"Saved {changes.change_robot(user, robot_id, form.edits())}.")
        return redirect("robot", robot_id)
    row = Robot.objects.get(pk=robot_id)  # The form's copy holds what was typed.
    context = {
        "robot": row,
        "lines": start_lines(request, row),
        "form": form,
        "changes": Change.objects.filter(robot_id=robot_id)[:RECENT_CHANGES],
    }
    return render(request, "manage/robot.html", context)


@require_POST
def rotate_token(request: HttpRequest, robot_id: int) -> HttpResponse:
    user, row = administrator(request), get_object_or_404(Robot, pk=robot_id)
    try:
        return _show_token(request, row, changes.rotate_token(user, row))
    except ThriftyError as error:
        messages.error(request, str(error))
        return redirect("robot", robot_id)


@require_POST
def queue_order(request: HttpRequest) -> HttpResponse:
    user, form = administrator(request), QueueForm(request.POST, instance=FleetSettings.load())
    if form.is_valid():
        changes.change_fleet(user, form.cleaned_data)
        messages.success(request, "Saved the order of the queue.")
    else:
        messages.error(request, "Choose one of the orders in the list.")
    return redirect("robots")


@require_safe
def change_log(request: HttpRequest) -> HttpResponse:
    page = page_of(request, Change.objects.all())
    return render(request, "manage/changes.html", {"page": page})


@never_cache
def _show_token(request: HttpRequest, row: Robot, token: str) -> HttpResponse:
    """In this response alone: a message would be stored in a cookie or the session."""
    lines = start_lines(request, row, token)
    context = {"robot": row, "token": token, "lines": lines, "is_real": row.task in REAL_TASKS}
    return render(request, "manage/token.html", context)
