from django.contrib import admin
from django.http import HttpRequest

from thriftyweb.studies.models import Station


@admin.register(Station)
class StationAdmin(admin.ModelAdmin[Station]):
    """Lists the study stations. Deleting one revokes its token."""

    list_display = ("__str__", "is_local", "created_at")
    fields = readonly_fields = ("is_local", "created_at")

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False
