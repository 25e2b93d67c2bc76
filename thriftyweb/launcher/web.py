"""The web process: uvicorn, on the listening socket whose descriptor is the first argument."""

import socket
import sys

import uvicorn

from robots.protocol import MAX_FRAME_BYTES
from thriftyweb.launcher.lifeline import exit_with_parent

PING_S = 10


def main() -> None:
    exit_with_parent()
    from thriftyweb.asgi import application  # Sets Django up, which `dispatch` needs.
    from thriftyweb.fleet import dispatch, team

    # Whatever the last web process had open died with it.
    dispatch.mark_offline()
    team.depart()
    config = uvicorn.Config(
        application,
        lifespan="off",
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
    uvicorn.Server(config).run([socket.socket(fileno=int(sys.argv[1]))])


if __name__ == "__main__":
    main()
