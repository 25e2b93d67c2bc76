"""Refuses an oversized request at once. Django would first spool all of it to disk."""

from typing import Any

from django.conf import settings
from django.http import JsonResponse


class BodyLimit:
    def __init__(self, application: Any) -> None:
        self._application = application

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        limit = settings.DATA_UPLOAD_MAX_MEMORY_SIZE
        too_large = f"The request is over the limit of {limit >> 20} MB."
        received = 0

        async def receive_within_limit() -> Any:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received <= limit:
                return message
            await refuse(send, 413, too_large)
            return {"type": "http.disconnect"}

        if int(dict(scope["headers"]).get(b"content-length", 0)) > limit:
            await refuse(send, 413, too_large)
        else:
            await self._application(scope, receive_within_limit, send)


async def refuse(send: Any, status: int, detail: str) -> None:
    """Answer a request that never reaches Django, in the form of the API's other errors."""
    headers = [(b"content-type", b"application/json")]
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": JsonResponse({"detail": detail}).content})
