"""The page on which an administrator sets, tests and removes the webhook."""

from urllib.parse import urlsplit

from django import forms
from django.contrib import messages
from django.core.exceptions import ValidationError
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render

from thriftyweb.accounts.models import User
from thriftyweb.accounts.rights import administrator
from thriftyweb.fleet import changes, webhook
from thriftyweb.fleet.models import Webhook


class WebhookForm(forms.ModelForm[Webhook]):
    """The stored address is a secret, so the form never shows it."""

    address = forms.CharField(
        max_length=1000,
        widget=forms.URLInput({"autocomplete": "off", "size": 60}),
        help_text="An incoming webhook of Slack, Mattermost, Rocket.Chat or the like.",
    )
    field_order = ("address",)

    class Meta:
        model = Webhook
        fields = ("patience_min",)

    def clean_address(self) -> str:
        address: str = self.cleaned_data["address"]
        try:
            parts = urlsplit(address)
            is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if address and not (is_valid and address.isprintable() and " " not in address):
            raise ValidationError("Give the whole address, which begins with https:// or http://.")
        return address


def webhook_page(request: HttpRequest) -> HttpResponse:
    user, stored = administrator(request), Webhook.load()
    form = WebhookForm(request.POST or None, instance=Webhook.load())
    if stored:
        form.fields["address"].required = False
        form.fields["address"].help_text = "Leave this empty to keep the present one."

    if "test" in request.POST:
        if webhook.send(f"This is a test of ThriftyWeb’s webhook, sent by {user}."):
            messages.success(request, "The receiver accepted the test message.")
        else:
            messages.error(request, "The test message was not delivered.")
    elif "remove" in request.POST:
        if stored and Webhook.objects.all().delete()[0]:
            changes.record(user, stored, "address", _host(stored), None)
        messages.success(request, "Removed the webhook.")
    elif form.is_valid():
        _save(user, form, request.build_absolute_uri("/").rstrip("/"))
        messages.success(request, "Saved the webhook.")
    else:
        context = {"form": form, "webhook": stored, "host": _host(stored)}
        return render(request, "manage/webhook.html", context)
    return redirect("webhook")


@transaction.atomic
def _save(user: User, form: WebhookForm, site_url: str) -> None:
    before, patience_min = Webhook.load(), form.cleaned_data["patience_min"]
    if address := form.cleaned_data["address"]:
        # A new receiver begins with no history, and is told of a spell that is under way.
        new = Webhook(url=address, site_url=site_url, patience_min=patience_min)
        new.save()
        changes.record(user, new, "address", _host(before), _host(new))
    if before and before.patience_min != patience_min:
        Webhook.objects.update(patience_min=patience_min)
        changes.record(user, before, "patience_min", before.patience_min, patience_min)


def _host(row: Webhook | None) -> str | None:
    """Return the only part of the address that is no secret."""
    return urlsplit(row.url).hostname if row else None
