"""Runs the sockets' database work off the event loop, and off the thread that Channels shares.

One thread writes, so changes land in the order they were made. Another reads, and so never
waits behind a write that waits for a lock.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from django.db import Error, connection

_Result = TypeVar("_Result")

_writer = ThreadPoolExecutor(1, "database-writer")
_reader = ThreadPoolExecutor(1, "database-reader")


def write(function: Callable[..., _Result], *args: Any) -> "asyncio.Future[_Result]":
    """Queue the call now; it runs whether or not the result is awaited."""
    return asyncio.get_running_loop().run_in_executor(_writer, _call, function, args)


def read(function: Callable[..., _Result], *args: Any) -> "asyncio.Future[_Result]":
    return asyncio.get_running_loop().run_in_executor(_reader, _call, function, args)


def _call(function: Callable[..., _Result], args: tuple[Any, ...]) -> _Result:
    try:
        return function(*args)
    except Error:
        connection.close()  # The next call connects afresh.
        raise
