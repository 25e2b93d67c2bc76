from typing import Any

from django.contrib import admin
from django.http import HttpRequest

from thriftyweb.training.models import Episode, PolicyVersion


class RecordAdmin(admin.ModelAdmin[Any]):
    """History: it can be read, but not rewritten."""

    ordering = ("-pk",)
    list_per_page = 50
    show_full_result_count = False

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False


@admin.register(Episode)
class EpisodeAdmin(RecordAdmin):
    list_display = ("id", "robot", "kind", "outcome", "steps", "supervisor_steps", "created_at")
    list_filter = ("task", "kind", "outcome", "robot")
    list_select_related = ("robot",)
    exclude = ("file", "digest")


@admin.register(PolicyVersion)
class PolicyVersionAdmin(RecordAdmin):
    list_display = ("version", "task", "status", "supervisor_steps", "created_at")
    exclude = ("file",)
