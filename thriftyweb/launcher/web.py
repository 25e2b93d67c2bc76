"""The web process: uvicorn, on the listening socket whose descriptor is the first argument."""

import socket
import sys

import uvicorn
from django.db import connection

from robots.protocol import MAX_FRAME_BYTES
from thriftyweb.launcher.lifeline import exit_with_parent

PING_S = 10
# After an outage, a pool that soon gives up is soon asked again; one that goes on backs off.
POOL = {"min_size": 4, "max_size": 12, "timeout": 5, "reconnect_timeout": 2}


def serve(listener: socket.socket) -> None:
    from thriftyweb.asgi import application  # Sets Django up.

    if connection.vendor == "postgresql":  # Or each request would open a connection of its own.
        connection.close()
        connection.settings_dict["OPTIONS"]["pool"] = POOL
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
