"""Stored files as downloads."""

from django.http import HttpResponse

from thriftyweb.training.models import Episode, PolicyVersion

BINARY = {
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
}


def download(row: Episode | PolicyVersion, name: str) -> HttpResponse:
    headers = {"Content-Disposition": f'attachment; filename="{name}.safetensors"'}
    with row.file.open("rb") as file:
        return HttpResponse(file.read(), "application/octet-stream", headers=headers)
