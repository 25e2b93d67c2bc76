"""Files as downloads and uploads."""

import asyncio
from collections.abc import AsyncIterator, Iterator

from django.core.files.storage import default_storage
from django.http import HttpRequest, HttpResponse, HttpResponseBase, StreamingHttpResponse
from django.utils.http import content_disposition_header
from ninja.throttling import AuthRateThrottle

from thriftyweb.storage import read_range
from thriftyweb.training.episodes import decoding

BLOCK_BYTES = 2 * 2**20
BINARY = {
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
}


class UploadRate(AuthRateThrottle):
    def get_cache_key(self, request: HttpRequest) -> str:
        """By id: a robot may have the name of a user."""
        caller = request.auth  # type: ignore[attr-defined]
        return f"uploads:{type(caller).__name__}:{caller.pk}"


def stream(
    stored_name: str, saved_as: str | None = None, head: bytes = b"", start: int = 0
) -> HttpResponseBase:
    """Answer with `head`, and then a stored file of any size from the offset `start` on."""
    size = default_storage.size(stored_name)
    headers = _headers(len(head) + size - start, saved_as)
    if size - start <= BLOCK_BYTES:
        content = head + read_range(stored_name, start, size)
        return HttpResponse(content, headers=headers)

    async def blocks() -> AsyncIterator[bytes]:
        """Under ASGI, Django would read all of a plain iterator into memory first."""
        yield head
        for offset in range(start, size, BLOCK_BYTES):
            yield await asyncio.to_thread(read_range, stored_name, offset, offset + BLOCK_BYTES)

    return StreamingHttpResponse(blocks(), headers=headers)


def stream_made(blocks: Iterator[bytes], size: int, saved_as: str) -> HttpResponseBase:
    """Answer with a file that is made as it is sent, in turns with the decoding of replays."""
    headers = _headers(size, saved_as)
    if size <= BLOCK_BYTES:
        content = decoding.THREADS.submit(b"".join, blocks).result()
        return HttpResponse(content, headers=headers)

    async def made() -> AsyncIterator[bytes]:
        while block := await asyncio.wrap_future(decoding.THREADS.submit(next, blocks, b"")):
            yield block

    return StreamingHttpResponse(made(), headers=headers)


def _headers(size: int, saved_as: str | None) -> dict[str, str]:
    headers = {"Content-Type": "application/octet-stream", "Content-Length": str(size)}
    if saved_as:
        headers["Content-Disposition"] = content_disposition_header(True, saved_as) or ""
    return headers
