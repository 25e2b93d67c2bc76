"""Files as downloads and uploads."""

from typing import Protocol

from django.db.models.fields.files import FieldFile
from django.http import HttpRequest, HttpResponse
from ninja.throttling import AuthRateThrottle

BINARY = {
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
}


class UploadRate(AuthRateThrottle):
    def get_cache_key(self, request: HttpRequest) -> str:
        """By id: a robot may have the name of a user."""
        caller = request.auth  # type: ignore[attr-defined]
        return f"uploads:{type(caller).__name__}:{caller.pk}"


class _HasFile(Protocol):
    @property
    def file(self) -> FieldFile: ...


def download(row: _HasFile, name: str) -> HttpResponse:
    headers = {"Content-Disposition": f'attachment; filename="{name}.safetensors"'}
    with row.file.open("rb") as file:
        return HttpResponse(file.read(), "application/octet-stream", headers=headers)
