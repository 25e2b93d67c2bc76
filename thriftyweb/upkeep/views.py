"""The storage page."""

from django import forms
from django.conf import settings
from django.contrib import messages
from django.core.files.storage import default_storage
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods

from thriftyweb.accounts.rights import administrator
from thriftyweb.fleet.changes import change_settings
from thriftyweb.jobs.kinds import Kind
from thriftyweb.jobs.models import Job
from thriftyweb.training.models import Episode
from thriftyweb.training.models.deletions import DELETED
from thriftyweb.upkeep import disks, retention
from thriftyweb.upkeep.models import Measurement, Retention


class RetentionForm(forms.ModelForm[Retention]):
    class Meta:
        model = Retention
        fields = ("record_days", "change_days", "episode_days", "takes_driven_episodes")
        labels = {
            "record_days": "Days to keep leases, requests and jobs",
            "change_days": "Days to keep the change log",
            "episode_days": "Days to keep robots' episodes",
            "takes_driven_episodes": "Also delete old episodes in which someone drove",
        }


@require_http_methods(["GET", "HEAD", "POST"])
def storage(request: HttpRequest) -> HttpResponse:
    user, to_confirm = administrator(request), None
    form = RetentionForm(request.POST or None, instance=Retention.load())
    if form.is_valid():
        due = retention.due_episodes(form.instance)
        # The button carries the settings that it was shown for, in case they are edited again.
        choice = f"{form.instance.episode_days} {form.instance.takes_driven_episodes}"
        if request.POST.get("confirmed") == choice or not (count := due.count()):
            change_settings(user, Retention, form.cleaned_data)
            messages.success(request, "Saved. The next upkeep goes by these settings.")
            return redirect("storage")
        driven = due.filter(supervisor_steps__gt=0).count()
        to_confirm = {"choice": choice, "episodes": count, "driven": driven}
    measurement = Measurement.objects.order_by("at").last()
    contents = measurement.used_bytes.items() if measurement else ()
    context = {
        "disks": disks.read_disks(),
        "bucket": getattr(default_storage, "bucket_name", None),
        "measurement": measurement,
        "contents": sorted(contents, key=lambda pair: -pair[1]),
        "deleted_episodes": Episode.with_deleted.filter(DELETED).count(),
        "undo_days": settings.THRIFTY_UNDO_DAYS,
        "job": Job.objects.filter(task="", kind=Kind.UPKEEP).order_by("pk").last(),
        "form": form,
        "to_confirm": to_confirm,
        "newest_kept": retention.NEWEST_KEPT,
    }
    return render(request, "upkeep/storage.html", context)
