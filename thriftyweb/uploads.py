"""Hands a large fleet's uploads to child processes. Each upload takes some 10 ms of Python."""

import asyncio
import io
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import IO, Any

from django.core.exceptions import RequestAborted
from django.core.handlers.asgi import ASGIHandler, ASGIRequest
from django.core.handlers.base import BaseHandler
from django.db import OperationalError, connection
from django.http import HttpResponse, JsonResponse

from thriftyweb import offloading
from thriftyweb.robot_pacing import robot_token

AT_ONCE = 2  # Each thread has one child.


class UploadOffloading:
    """Passes a request on to `pages`, or to a child that has the same middleware and views."""

    def __init__(self, pages: ASGIHandler) -> None:
        # SQLite has one writer, so a second child would only compete with claims for its lock.
        at_once = 1 if connection.vendor == "sqlite" else AT_ONCE
        self._pages, self.threads = pages, ThreadPoolExecutor(at_once, "upload")

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        is_upload = scope["method"] in ("POST", "PUT") and robot_token(scope)
        if not (is_upload and offloading.is_wanted()):
            await self._pages(scope, receive, send)
            return
        try:
            body = await self._pages.read_body(receive)  # A long one waits on disk.
        except RequestAborted:
            return
        with body:
            loop = asyncio.get_running_loop()
            response = await loop.run_in_executor(self.threads, _hand_over, scope, body)
        await self._pages.send_response(response, send)


def _hand_over(scope: dict[str, Any], body: IO[bytes]) -> HttpResponse:
    try:
        return offloading.call(_answer, scope, body.read())
    except OperationalError as error:
        return JsonResponse({"detail": f"{error} Try again."}, status=503)
    finally:
        connection.close()  # This thread has one only if it did the work itself.


def _answer(scope: dict[str, Any], body: bytes) -> HttpResponse:
    response = _handler().get_response(ASGIRequest(scope, io.BytesIO(body)))
    return HttpResponse(response.getvalue(), status=response.status_code, headers=response.headers)


@cache
def _handler() -> BaseHandler:
    handler = BaseHandler()
    handler.load_middleware()
    return handler
