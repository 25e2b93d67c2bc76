from typing import Any

from django import forms
from django.contrib import messages
from django.core.exceptions import ValidationError
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods

from thrifty.errors import ThriftyError
from thriftyweb.accounts.rights import administrator
from thriftyweb.experiments import runs
from thriftyweb.experiments.api import SETTINGS
from thriftyweb.experiments.models import Experiment
from thriftyweb.middleware import with_plots
from thriftyweb.pagination import page_of

MAX_COMPARED = 8


class ExperimentForm(forms.ModelForm[Experiment]):
    class Meta:
        model = Experiment
        fields = SETTINGS
        labels = {"alpha": "Budget α"}  # Django would capitalise a lone α.
        widgets = {"steps": forms.NumberInput(attrs={"placeholder": "preset’s"})}


@require_http_methods(["GET", "HEAD", "POST"])
def experiments(request: HttpRequest) -> HttpResponse:
    form = ExperimentForm(request.POST if request.method == "POST" else None)
    if form.is_bound and _start(request, form):
        return redirect("experiments")
    rows = Experiment.objects.order_by("-pk").defer("curve")
    compared = _compared(request)
    context = {
        "form": form,
        "page": page_of(request, rows),
        "compared": [run.pk for run in compared],
        "plots": list(map(_plotted, compared)),
    }
    return with_plots(render(request, "experiments.html", context))


def _start(request: HttpRequest, form: ExperimentForm) -> bool:
    user = administrator(request)
    try:
        if form.is_valid():
            runs.start(user, form.instance)
    except ValidationError as error:
        form.add_error(None, error)
    except ThriftyError as error:
        form.add_error(None, str(error))
    return form.is_valid()


def _compared(request: HttpRequest) -> list[Experiment]:
    """Return the runs that are ticked, or else the newest ones."""
    done = Experiment.objects.filter(job__state=Experiment.State.DONE).order_by("-pk")
    ticked = [text for text in request.GET.getlist("run") if text.isdecimal() and len(text) < 10]
    if len(ticked) > MAX_COMPARED:
        messages.error(request, f"The plots show at most {MAX_COMPARED} runs.")
    return list((done.filter(pk__in=ticked) if ticked else done)[:MAX_COMPARED])[::-1]


def _plotted(run: Experiment) -> dict[str, Any]:
    assert run.result
    return {
        "id": run.pk,
        "name": f"{run.pk}: {run.algorithm}, {run.preset}",
        "curve": run.curve,
        "alone": run.result["auto_successes"] / run.result["auto_episodes"],
        "interval": run.auto_interval,
        "actions": run.result["supervisor_actions"],
    }
