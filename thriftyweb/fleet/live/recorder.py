"""Writes for the sockets, and tells every web process that there is news."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from thriftyweb import offloading
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.bus import Bus
from thriftyweb.fleet.live.hub_messages import Changed

logger = logging.getLogger(__name__)


def announce(bus: Bus) -> None:
    bus.broadcast(Changed(), key="changed")


def record(bus: Bus, change: Callable[..., None], *args: Any) -> None:
    """Write in the background, so that no frame waits for the database.

    If the write fails, the socket stays open, since Stop needs it. A liveness check mends the rows.
    """

    def finish(written: "asyncio.Future[None]") -> None:
        announce(bus)
        if not written.cancelled() and (error := written.exception()):
            logger.error("Cannot record a client's state (%s): %s", change.__name__, error)

    database.write(offloading.call, change, *args).add_done_callback(finish)
