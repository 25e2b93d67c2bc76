"""Stores a large fleet's uploads in child processes, at a lower priority than driving.

To check and store an episode takes some 10 ms of Python. On a thread, that time would be taken from
the event loop, which carries the drivers' frames. A small fleet does without the extra processes.
"""

import asyncio
import io
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import cache
from typing import Any

import django
from django.conf import settings
from django.core.exceptions import RequestAborted
from django.core.handlers.asgi import ASGIHandler, ASGIRequest
from django.core.handlers.base import BaseHandler
from django.db import connection
from django.http import HttpResponse

from thriftyweb.body_limit import refuse
from thriftyweb.robot_pacing import robot_token

logger = logging.getLogger(__name__)

LARGE_FLEET = 50  # The number of robots that are connected to one web process.
PROCESSES = 2
NICENESS = 5  # Training has 10.


class UploadPool:
    """Passes a request on to `pages`, or to a child that has the same middleware and views."""

    def __init__(self, pages: ASGIHandler, count_robots: Callable[[], int]) -> None:
        self._pages, self._count_robots = pages, count_robots
        self._pool: ProcessPoolExecutor | None = None
        self._turns = asyncio.Semaphore(2 * PROCESSES)  # The long bodies of the rest stay on disk.

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        is_upload = scope["method"] in ("POST", "PUT") and robot_token(scope)
        if not is_upload or self._count_robots() < LARGE_FLEET:
            await self._pages(scope, receive, send)
            return
        try:
            with await self._pages.read_body(receive) as body:
                async with self._turns:
                    response = await self._in_child(scope, body.read())
        except RequestAborted:
            return
        except BrokenExecutor:
            await refuse(send, 503, "The process that stores uploads has died. Try again.")
            return
        await self._pages.send_response(response, send)

    def close(self) -> None:
        if pool := self._pool:
            self._pool = None
            pool.shutdown(cancel_futures=True)

    async def _in_child(self, scope: dict[str, Any], body: bytes) -> HttpResponse:
        pool = self._pool = self._pool or ProcessPoolExecutor(
            PROCESSES, multiprocessing.get_context("spawn"), _start, (settings.ALLOWED_HOSTS,)
        )
        try:
            return await asyncio.wrap_future(pool.submit(_answer, scope, body))
        except BrokenExecutor:
            if pool is self._pool:
                logger.error("A process that stores uploads has died. Another takes its place.")
                self._pool = None
            raise


def _start(allowed_hosts: list[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent says when to stop.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    django.setup(set_prefix=False)
    settings.ALLOWED_HOSTS = allowed_hosts  # The parent adds its own address to the setting.
    os.nice(NICENESS)


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)


@cache
def _handler() -> BaseHandler:
    handler = BaseHandler()
    handler.load_middleware()
    return handler


def _answer(scope: dict[str, Any], body: bytes) -> HttpResponse:
    response = _handler().get_response(ASGIRequest(scope, io.BytesIO(body)))
    if connection.errors_occurred:
        connection.close()  # The next request connects afresh.
    return HttpResponse(response.getvalue(), status=response.status_code, headers=response.headers)
