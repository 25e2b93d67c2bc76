from typing import Any

from django import forms
from django.contrib import messages
from django.contrib.auth.decorators import login_not_required
from django.core.exceptions import ValidationError
from django.db.models import Count
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from robots.study.rules import CONDITIONS
from thrifty.errors import ThriftyError
from thriftyweb.accounts.rights import administrator
from thriftyweb.middleware import with_plots
from thriftyweb.studies import enrolment, preparation, results, survey
from thriftyweb.studies.api import NewStudy, link_to
from thriftyweb.studies.models import Participant, Study


class StudyForm(forms.ModelForm[Study]):
    conditions = forms.MultipleChoiceField(
        choices=[(each.value, each.label) for each in CONDITIONS],
        initial=[each.value for each in CONDITIONS],
        widget=forms.CheckboxSelectMultiple,
    )

    class Meta:
        model = Study
        fields = tuple(NewStudy.model_fields)
        widgets = {"consent_text": forms.Textarea(attrs={"rows": 5})}


class LinksForm(forms.Form):
    count = forms.IntegerField(min_value=1, max_value=preparation.MAX_PARTICIPANTS)


@require_http_methods(["GET", "HEAD", "POST"])
def studies(request: HttpRequest) -> HttpResponse:
    user, form = administrator(request), StudyForm(request.POST or None)
    try:
        if form.is_valid():
            preparation.create(user, form.instance, form.cleaned_data["conditions"])
            return redirect("study", form.instance.pk)
    except (ValidationError, ThriftyError) as error:
        form.add_error(None, error if isinstance(error, ValidationError) else str(error))
    listed = Study.objects.annotate(
        links=Count("participants"), finished=Count("participants__finished_at")
    )
    return render(
        request, "studies/studies.html", {"form": form, "studies": listed.order_by("-pk")}
    )


@require_safe
def study(request: HttpRequest, study_id: int) -> HttpResponse:
    administrator(request)
    row = get_object_or_404(Study, pk=study_id)
    played = results.rows(row)
    summary = results.summary(row, played)
    people = row.participants.prefetch_related("trials__condition")
    context = {
        "study": row,
        "max_links": preparation.MAX_PARTICIPANTS,
        "finished": row.participants.exclude(finished_at=None).count(),
        "unused": row.participants.filter(consented_at=None).count(),
        "people": [_described(each) for each in people.exclude(consented_at=None)],
        "tables": [
            (
                heads.values(),
                [(a.label, [cells[name] for name in heads]) for a, cells in summary.items()],
            )
            for heads in (results.FLEET_TABLE, results.TIME_TABLE)
        ],
        "plots": _plots(row, played),
    }
    return with_plots(render(request, "studies/study.html", context))


def _described(participant: Participant) -> dict[str, Any]:
    rounds = [trial for trial in participant.trials.all() if trial.round]
    return {
        "row": participant,
        "order": [trial.condition.algorithm for trial in rounds],
        "played": sum(trial.finished_at is not None for trial in rounds),
        **results.delays([delay for trial in rounds for delay in trial.delays_ms]),
    }


def _plots(row: Study, played: list[results.Row]) -> list[dict[str, Any]]:
    complete, points = (
        [each for each in played if each["is_complete"]],
        survey.points(row.has_full_tlx),
    )
    return [
        {
            "id": name,
            "title": survey.title(name).replace("tlx", "TLX"),
            "highest": points[-1],
            "bars": [
                {
                    "label": algorithm.label,
                    "values": [each[name] for each in complete if each["condition"] == algorithm],
                    **vars(spreads[name]),
                }
                for algorithm, spreads in results.summary(row, played).items()
            ],
        }
        for name in (survey.columns(row.has_full_tlx) if complete else ())
    ]


@require_POST
@never_cache
def links(request: HttpRequest, study_id: int) -> HttpResponse:
    """Create participants' links, and show them this once, since only their hashes are stored."""
    user, row = administrator(request), get_object_or_404(Study, pk=study_id)
    try:
        if code := request.POST.get("replace"):
            secrets = [get_object_or_404(row.participants, code=code).issue_link()]
        elif (form := LinksForm(request.POST)).is_valid():
            secrets = preparation.invite(user, row, form.cleaned_data["count"])
        else:
            raise ThriftyError(f"Ask for 1 to {preparation.MAX_PARTICIPANTS} links.")
    except ThriftyError as error:
        messages.error(request, str(error))
        return redirect("study", study_id)
    made = [link_to(request, secret) for secret in secrets]
    is_local = request.get_host().startswith(("127.", "localhost", "[::1]"))
    return render(
        request, "studies/links.html", {"study": row, "links": made, "is_local": is_local}
    )


@login_not_required
@require_safe
@never_cache
def participate(request: HttpRequest, secret: str) -> HttpResponse:
    """Show a participant's page. Their link opens only this page and its socket."""
    if not (participant := Participant.with_link(secret)):
        cause = "This link is not valid. If you withdrew, your data has been deleted."
        return render(request, "studies/not_now.html", {"cause": cause}, status=404)
    if not_now := enrolment.why_not_now(participant):
        return render(request, "studies/not_now.html", {"cause": not_now}, status=409)
    return render(request, "studies/participate.html", {"study": participant.study})
