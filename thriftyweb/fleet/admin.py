from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.forms import ModelForm
from django.http import HttpRequest

from thriftyweb.fleet.models import Robot


@admin.register(Robot)
class RobotAdmin(admin.ModelAdmin[Robot]):
    list_display = ("name", "task", "alpha", "state", "policy_version")
    list_editable = ("alpha",)
    fields = ("name", "task", "alpha")
    actions = ("replace_token",)

    def get_readonly_fields(self, request: HttpRequest, obj: Robot | None = None) -> Any:
        return ("task",) if obj else ()  # Its journals and episodes belong to that task.

    def save_model(
        self, request: HttpRequest, obj: Robot, form: ModelForm[Robot], change: bool
    ) -> None:
        if change:
            # Saving every field would undo what the robot reported meanwhile.
            obj.save(update_fields=form.changed_data)
        else:
            obj.save()
            self._show_new_token(request, obj)

    @admin.action(description="Replace the token", permissions=["change"])
    def replace_token(self, request: HttpRequest, robots: QuerySet[Robot]) -> None:
        for robot in robots:
            if robot.is_local:
                self.message_user(request, f"{robot} gets a new token at every start.", "warning")
            else:
                self._show_new_token(request, robot)

    def _show_new_token(self, request: HttpRequest, robot: Robot) -> None:
        self.message_user(request, f"The token of {robot}, shown only now: {robot.issue_token()}")
