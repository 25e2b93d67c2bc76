from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_safe
from msgspec.structs import replace

from robots.dvrk.emulator.geometry import true_table
from thriftyweb.accounts.rights import administrator
from thriftyweb.gateway.forms import CalibrationForm, ProfileForm
from thriftyweb.gateway.models import Site, gateways
from thriftyweb.gateway.profiles import save_profile


@require_safe
def sites(request: HttpRequest) -> HttpResponse:
    administrator(request)
    return render(request, "gateway/sites.html", {"sites": list(map(Site.of, gateways()))})


def site(request: HttpRequest, robot_id: int) -> HttpResponse:
    """Show a gateway's live status, and the form that calibrates it."""
    user, robot = administrator(request), get_object_or_404(gateways(), pk=robot_id)
    profile = Site.of(robot).profile
    form = CalibrationForm(request.POST or None, profile)
    if form.is_valid():
        save_profile(user, robot, form.profile)
        messages.success(request, "Saved the calibration.")
        return redirect("gateway", robot_id)
    if "emulator" in request.GET and not form.is_bound:
        emulated = replace(profile, limits=replace(profile.limits, table=true_table()))
        form = CalibrationForm(None, emulated)
    table = profile.limits.table
    context = {"robot": robot, "form": form, "size_mm": table and list(2000 * table.half_size())}
    return render(request, "gateway/site.html", context)


def profile(request: HttpRequest, robot_id: int) -> HttpResponse:
    user, robot = administrator(request), get_object_or_404(gateways(), pk=robot_id)
    form = ProfileForm(request.POST or None, Site.of(robot).profile)
    if form.is_valid():
        save_profile(user, robot, form.profile)
        messages.success(request, "Saved the site profile.")
        return redirect("gateway", robot_id)
    return render(request, "gateway/profile.html", {"robot": robot, "form": form})
