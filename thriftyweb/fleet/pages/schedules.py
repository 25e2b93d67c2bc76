from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_safe

from thriftyweb.accounts.rights import administrator
from thriftyweb.fleet import changes
from thriftyweb.fleet.models import Schedule
from thriftyweb.fleet.models.schedule import time_zones
from thriftyweb.fleet.pages.forms import PeriodFormSet, ScheduleForm


@require_safe
def schedules(request: HttpRequest) -> HttpResponse:
    administrator(request)
    rows = Schedule.objects.prefetch_related("periods", "robot_set")
    return render(request, "manage/schedules.html", {"schedules": rows})


def schedule(request: HttpRequest, schedule_id: int | None = None) -> HttpResponse:
    user = administrator(request)
    row = get_object_or_404(Schedule, pk=schedule_id) if schedule_id else Schedule()
    form = ScheduleForm(request.POST or None, instance=row)
    periods = PeriodFormSet(request.POST or None, instance=row)
    if all([form.is_valid(), periods.is_valid()]):
        with changes.changing_schedule(user, row):
            form.save()
            periods.save()
        messages.success(request, f"Saved {row}. Choose it on a robot’s page to put it to use.")
        return redirect("schedules")
    context = {"form": form, "periods": periods, "time_zones": time_zones()}
    return render(request, "manage/schedule.html", context)
