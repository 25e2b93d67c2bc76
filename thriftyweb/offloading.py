"""Moves a large fleet's database work and uploads out of the web process, to child processes.

On a thread, that work takes turns at the GIL with the event loop, which carries the drivers'
frames, and each step of each query is another turn. A small fleet does without the children.
"""

import gc
import logging
import multiprocessing
import signal
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import django
from django.conf import settings
from django.db import OperationalError, connection
from django.urls import get_resolver

logger = logging.getLogger(__name__)

_Result = TypeVar("_Result")

LARGE_FLEET = 50  # The number of robots that are connected to one web process.
count_robots: Callable[[], int] = int  # The ASGI application sets this.

_thread = threading.local()


def is_wanted() -> bool:
    return count_robots() >= LARGE_FLEET


def call(function: Callable[..., _Result], *args: Any) -> _Result:
    """Call the function in this thread's child, or here if that is not wanted or not ready yet.

    Use it from a lasting thread, outside any transaction. The function, its arguments and its
    result must pickle. If the child dies, `OperationalError` is raised and another is started.
    """
    if not is_wanted():
        return function(*args)
    child = _thread.child = getattr(_thread, "child", None) or _Child()
    try:
        answer = child.ask(function, args)
    except (EOFError, OSError) as error:
        logger.error("A child of the web process has died. Another takes its place.")
        _thread.child = None
        raise OperationalError("The process that did this work has died.") from error
    if answer is None:
        return function(*args)
    result: _Result = answer[0]
    if answer[1]:
        raise answer[1]
    return result


class _Child:
    def __init__(self) -> None:
        spawn = multiprocessing.get_context("spawn")
        self._pipe, its_end = spawn.Pipe()
        self._is_ready = False
        with its_end:
            hosts = settings.ALLOWED_HOSTS  # The `web` command adds its own address to these.
            spawn.Process(target=_serve, args=(its_end, hosts), daemon=True).start()

    def ask(self, function: Callable[..., Any], args: tuple[Any, ...]) -> tuple[Any, Any] | None:
        """Return the result and the exception, or None while the child is still starting."""
        with suppress(EOFError):  # It cannot start, and has printed why. The thread does the work.
            self._is_ready = self._is_ready or (self._pipe.poll() and self._pipe.recv())
        if not self._is_ready:
            return None
        self._pipe.send((function, args))
        answer: tuple[Any, Any] = self._pipe.recv()
        return answer


def _serve(pipe: Connection, allowed_hosts: list[str]) -> None:
    """Answer calls until the parent is gone, which closes the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    django.setup()
    settings.ALLOWED_HOSTS = allowed_hosts
    get_resolver().reverse_dict  # noqa: B018  Imports every view now, not under a driver.
    gc.freeze()
    with suppress(EOFError, OSError):
        pipe.send(True)
        while True:
            pipe.send(_outcome(*pipe.recv()))


def _outcome(function: Callable[..., Any], args: tuple[Any, ...]) -> tuple[Any, Exception | None]:
    try:
        return function(*args), None
    except Exception as error:
        error.add_note(traceback.format_exc())  # A traceback does not pickle.
        return None, error
    finally:
        if connection.errors_occurred:
            connection.close()  # The next call connects afresh.
