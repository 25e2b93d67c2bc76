from typing import Any, cast

from django.contrib import admin
from django.db.models import QuerySet
from django.forms import ModelForm
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from thrifty.errors import ThriftyError
from thriftyweb.accounts.rights import administrator
from thriftyweb.fleet import changes
from thriftyweb.fleet.alpha import AlphaFormField, as_percent
from thriftyweb.fleet.models import Change, Robot
from thriftyweb.fleet.pages.forms import ROBOT_SETTINGS, AlphaForm, RobotForm
from thriftyweb.training.admin import RecordAdmin


class RobotRowForm(RobotForm):
    """A row of the list, where Django gives the fields no labels."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for field in self.fields.values():
            field.widget.attrs["aria-label"] = f"{field.label} of {self.instance}"


@admin.register(Robot)
class RobotAdmin(admin.ModelAdmin[Robot]):
    form = RobotForm
    list_display = ("name", "task", "mode", "alpha", "deployed_alpha", "schedule", "state")
    list_editable = ("alpha", "deployed_alpha")
    list_select_related = ("schedule",)
    list_per_page = 25  # Each row is a form, which is slow to render.
    fields = ("task", *ROBOT_SETTINGS, "is_paused", "is_retired")
    actions = ("set_alpha", "replace_token")

    def get_readonly_fields(self, request: HttpRequest, obj: Robot | None = None) -> Any:
        return ("task",) if obj else ()  # Its journals and episodes belong to that task.

    def get_changelist_form(self, request: HttpRequest, **kwargs: Any) -> Any:
        return super().get_changelist_form(request, form=RobotRowForm, **kwargs)

    def has_delete_permission(self, request: HttpRequest, obj: Robot | None = None) -> bool:
        return False  # A robot is retired instead, and keeps its history.

    def save_model(
        self, request: HttpRequest, obj: Robot, form: ModelForm[Robot], change: bool
    ) -> None:
        if change:
            changes.change_robot(administrator(request), obj.pk, cast(RobotForm, form).edits())
        else:
            self._show_token(request, obj, changes.add_robot(administrator(request), obj))

    @admin.action(description="Set alpha", permissions=["change"])
    def set_alpha(self, request: HttpRequest, robots: QuerySet[Robot]) -> HttpResponse | None:
        form = AlphaForm(request.POST if "alpha" in request.POST else None)
        if form.is_valid():
            alpha = form.cleaned_data["alpha"]
            changes.set_alpha(administrator(request), robots, alpha)
            self.message_user(request, f"α is now {as_percent(alpha)} for the selected robots.")
            return None
        cast(AlphaFormField, form.fields["alpha"]).forecast_for([robot.name for robot in robots])
        context = {"title": "Set α", "form": form, "robots": robots}
        return render(
            request, "admin/set_alpha.html", self.admin_site.each_context(request) | context
        )

    @admin.action(description="Replace the token", permissions=["change"])
    def replace_token(self, request: HttpRequest, robots: QuerySet[Robot]) -> None:
        for robot in robots:
            try:
                self._show_token(
                    request, robot, changes.rotate_token(administrator(request), robot)
                )
            except ThriftyError as error:
                self.message_user(request, str(error), "warning")

    def _show_token(self, request: HttpRequest, robot: Robot, token: str) -> None:
        self.message_user(request, f"The token of {robot}, shown only now: {token}")


@admin.register(Change)
class ChangeAdmin(RecordAdmin):
    list_display = ("at", "username", "subject", "field", "old", "new")
    list_filter = ("field", "robot")
