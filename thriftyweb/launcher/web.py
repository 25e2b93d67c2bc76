"""The web process: uvicorn, on the listening socket whose descriptor is the first argument."""

import gc
import socket
import sys

import uvicorn
from django.db import connection
from django.urls import get_resolver

from robots.protocol import MAX_FRAME_BYTES
from thriftyweb.launcher.lifeline import exit_with_parent

PING_S = 10
SWITCH_S = 0.0002
# After an outage, a pool that soon gives up is soon asked again; one that goes on backs off.
POOL = {"min_size": 4, "max_size": 12, "timeout": 5, "reconnect_timeout": 2}


def serve(listener: socket.socket) -> None:
    from thriftyweb.asgi import application  # Sets Django up.

    if connection.vendor == "postgresql":  # Or each request would open a connection of its own.
        connection.close()
        connection.settings_dict["OPTIONS"]["pool"] = POOL
    get_resolver().reverse_dict  # noqa: B018  Imports every view now, not under a driver.
    gc.freeze()  # Or each full collection would stop everything to look at all that code.
    # The event loop gives up the GIL at each socket call, and must get it back from ORM threads.
    sys.setswitchinterval(SWITCH_S)
    config = uvicorn.Config(
        application,
        lifespan="on",
        ws="websockets-sansio",
        ws_max_size=MAX_FRAME_BYTES,
        ws_per_message_deflate=False,  # It would run on the event loop, and JPEG does not shrink.
        ws_ping_interval=PING_S,
        ws_ping_timeout=PING_S,
        timeout_graceful_shutdown=2,
        log_config=None,
        access_log=False,  # Paths can hold sign-in links.
        server_header=False,
    )
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    exit_with_parent()
    serve(socket.socket(fileno=int(sys.argv[1])))
