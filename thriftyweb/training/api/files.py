"""Stored files as downloads."""

from typing import Protocol

from django.db.models.fields.files import FieldFile
from django.http import HttpResponse

BINARY = {
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
}


class _HasFile(Protocol):
    @property
    def file(self) -> FieldFile: ...


def download(row: _HasFile, name: str) -> HttpResponse:
    headers = {"Content-Disposition": f'attachment; filename="{name}.safetensors"'}
    with row.file.open("rb") as file:
        return HttpResponse(file.read(), "application/octet-stream", headers=headers)
