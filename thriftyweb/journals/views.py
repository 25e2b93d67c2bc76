from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render

from thriftyweb.accounts.rights import administrator
from thriftyweb.fleet.models import Robot
from thriftyweb.journals import quotas
from thriftyweb.journals.models import UNSTORED, Journal
from thriftyweb.pagination import page_of


class QuotaForm(forms.Form):
    robot = forms.ModelChoiceField(Robot.objects.filter(is_retired=False), empty_label=None)
    limit_gb = forms.FloatField(
        label="Quota in GB",
        min_value=0,
        max_value=quotas.MAX_LIMIT_GB,
        required=False,
        help_text="Leave it blank for the server's default.",
    )


def journals(request: HttpRequest) -> HttpResponse:
    user, form = administrator(request), QuotaForm(request.POST or None)
    if form.is_valid():
        quotas.set_limit(user, form.cleaned_data["robot"], form.cleaned_data["limit_gb"])
        messages.success(request, f"Saved the quota of {form.cleaned_data['robot']}.")
        return redirect("journals")
    unstored = Journal.objects.filter(UNSTORED).select_related("robot").defer("parts")
    context = {
        "page": page_of(request, unstored.order_by("-pk")),
        "usages": quotas.usages(Robot.objects.filter(is_retired=False)),
        "form": form,
    }
    return render(request, "manage/journals.html", context)
