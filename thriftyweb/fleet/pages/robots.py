from django.contrib import messages
from django.core.exceptions import ValidationError
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST, require_safe

from thrifty.errors import ThriftyError
from thriftyweb.accounts.rights import administrator
from thriftyweb.fleet import changes, simulators
from thriftyweb.fleet.models import Change, FleetSettings, Robot
from thriftyweb.fleet.pages.forms import NewRobotForm, NewSimulatorForm, QueueForm, RobotForm
from thriftyweb.fleet.pages.start_lines import start_lines
from thriftyweb.gateway.models import REAL_TASKS
from thriftyweb.pagination import page_of
from thriftyweb.training.tasks import catalog

RECENT_CHANGES = 10


def robots(request: HttpRequest) -> HttpResponse:
    """List the robots, and add a simulated one or one that runs on its own computer."""
    user, is_simulated = administrator(request), "simulator-task" in request.POST
    form = NewRobotForm(None if is_simulated else request.POST or None, initial={"task": ""})
    simulator_form = NewSimulatorForm(request.POST if is_simulated else None)
    try:
        if form.is_valid():
            return _show_token(request, form.instance, changes.add_robot(user, form.instance))
        if simulator_form.is_valid():
            added = simulators.add(user, **simulator_form.cleaned_data)
            messages.success(request, f"Added {added}.")
            return redirect("robots")
    except ValidationError as error:
        (simulator_form if is_simulated else form).add_error(None, error)
    rows = Robot.objects.select_related("schedule").order_by("is_retired", "pk")
    statuses = simulators.statuses()
    context = {
        "robots": [(row, statuses.get(row.pk)) for row in rows],
        "is_changing": not all(status.is_settled for status in statuses.values()),
        "form": form,
        "simulator_form": simulator_form,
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
        "simulator": simulators.statuses([row]).get(row.pk),
        "lines": start_lines(request, row),
        "form": form,
        "changes": Change.objects.filter(robot_id=robot_id)[:RECENT_CHANGES],
    }
    return render(request, "manage/robot.html", context)


@require_POST
def run_simulator(request: HttpRequest, robot_id: int) -> HttpResponse:
    user, row = administrator(request), get_object_or_404(Robot, pk=robot_id)
    try:
        simulators.set_running(user, row, "start" in request.POST)
    except ThriftyError as error:
        messages.error(request, str(error))
    return redirect("robots") if "to_list" in request.POST else redirect("robot", robot_id)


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
        changes.change_settings(user, FleetSettings, form.cleaned_data)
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
    """Show the token in this response only. A message would store it in a cookie or the session."""
    lines = start_lines(request, row, token)
    context = {"robot": row, "token": token, "lines": lines, "is_real": row.task in REAL_TASKS}
    return render(request, "manage/token.html", context)
