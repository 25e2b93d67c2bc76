"""Serves robots' uploads on a few lasting threads, each of which keeps its database connection.

Django would start a thread and open a connection for every request, and pass through the event
loop several times. That costs more than to store an episode. Under load its many threads would
also take the GIL from the loop, which carries the drivers' frames.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from django.core.exceptions import RequestAborted
from django.core.files.storage import FileSystemStorage, default_storage
from django.core.handlers.asgi import ASGIHandler
from django.db import connection
from django.http import HttpResponseBase

THREADS, THREADS_FOR_A_BUCKET = 2, 8  # A bucket's threads mostly wait for the network.


class UploadHandler(ASGIHandler):
    """Runs the same middleware and views as Django's own handler."""

    def __init__(self) -> None:
        self.load_middleware(is_async=False)
        is_on_disk = isinstance(default_storage, FileSystemStorage)
        self._threads = ThreadPoolExecutor(
            THREADS if is_on_disk else THREADS_FOR_A_BUCKET, "upload"
        )

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        try:
            body = await self.read_body(receive)
        except RequestAborted:
            return
        with body:
            loop = asyncio.get_running_loop()
            response = await loop.run_in_executor(self._threads, self._answer, scope, body)
        await self.send_response(response, send)

    def _answer(self, scope: dict[str, Any], body: Any) -> HttpResponseBase:
        request, refusal = self.create_request(scope, body)
        response = self.get_response(request) if request else refusal
        assert response is not None
        # PostgreSQL's connections go back to their pool, and a failed one is opened afresh.
        if connection.vendor != "sqlite" or connection.errors_occurred:
            connection.close()
        return response
