from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from thriftyweb.jobs.kinds import Kind


@require_safe
def jobs(request: HttpRequest) -> HttpResponse:
    return render(request, "jobs.html", {"kinds": Kind.choices})
