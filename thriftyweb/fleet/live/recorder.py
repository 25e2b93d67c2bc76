"""Writes for the sockets, and tells every web process that there is news."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from robots.protocol import CLOSE_TRY_AGAIN
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.bus import Bus
from thriftyweb.fleet.live.parcels import Changed
from thriftyweb.fleet.live.peers import RobotPeer, SupervisorPeer

logger = logging.getLogger(__name__)


def announce(bus: Bus) -> None:
    bus.broadcast(Changed(), key="changed")


def record(
    bus: Bus, peer: RobotPeer | SupervisorPeer, change: Callable[..., None], *args: Any
) -> None:
    """In the background, so that no frame waits for the database."""

    def finish(written: "asyncio.Future[None]") -> None:
        announce(bus)
        if not written.cancelled() and (error := written.exception()):
            logger.error("Cannot record the state of client %s: %s", peer.id, error)
            peer.outbox.close(CLOSE_TRY_AGAIN)  # Everything is written again on reconnecting.

    database.write(change, *args).add_done_callback(finish)
