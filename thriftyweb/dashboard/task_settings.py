"""The page that describes a task, where an administrator chooses its inputs or deletes it."""

from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods

from robots.tasks import TASKS
from thrifty.errors import BadDataError
from thrifty.view import ENCODERS
from thriftyweb.accounts.rights import administrator
from thriftyweb.dashboard.episode_views import to_deleted
from thriftyweb.fleet.models import Robot
from thriftyweb.training.api.tasks import action_columns
from thriftyweb.training.models import PolicyVersion, TaskState
from thriftyweb.training.policies.compatibility import Members
from thriftyweb.training.tasks import catalog, inputs


@require_http_methods(["GET", "HEAD", "POST"])
def task(request: HttpRequest, task: str) -> HttpResponse:
    if not (known := catalog.find_task(task)):
        if TaskState.of(task).deletion_id:
            return to_deleted(request, f"The task {task}")
        raise Http404
    if request.method == "POST":
        _save(request, task)
        return redirect("task", task)
    state, offers = TaskState.of(task), inputs.offers(known)
    context = {
        "task": known,
        "state": state,
        "offers": offers,
        "seen": state.inputs or [offer.part.name for offer in offers if offer.is_default],
        "has_cameras": any(part.is_picture for part in known.parts),
        "encoders": ENCODERS,
        "action": action_columns(known),
        "newest": PolicyVersion.newest(task),
        "robots": Robot.objects.filter(task=task, is_retired=False),
        "is_built_in": task in TASKS,
        "released": Members.of(task).released,
    }
    return render(request, "dashboard/task.html", context)


def _save(request: HttpRequest, task: str) -> None:
    user, is_reset = administrator(request), "reset" in request.POST
    names, encoder = request.POST.getlist("inputs"), request.POST.get("encoder", "")
    try:
        if not (names or is_reset):
            raise BadDataError("Choose at least one part for the policy to see.")
        inputs.choose(task, [] if is_reset else names, "" if is_reset else encoder, user)
    except BadDataError as error:
        messages.error(request, str(error))
    else:
        messages.success(request, "Saved. The next version is trained from the stored episodes.")
