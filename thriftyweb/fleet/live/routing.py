from typing import Any

from channels.routing import URLRouter
from django.urls import path, re_path

from robots.protocol import ROBOT_PATH, SUPERVISOR_PATH
from robots.study.messages import PARTICIPANT_PATH, STATION_PATH
from thriftyweb.fleet.live.hub import Hub
from thriftyweb.fleet.live.robot_consumer import RobotConsumer
from thriftyweb.fleet.live.supervisor_consumer import SupervisorConsumer
from thriftyweb.fleet.live.tunnel import Tunnel
from thriftyweb.studies.live.consumers import ParticipantConsumer, StationConsumer
from thriftyweb.studies.live.station_pool import StationPool


def socket_router(hub: Hub) -> Any:
    """Return the ASGI application of all sockets."""
    pool = StationPool()
    study_routes = [
        path(f"{PARTICIPANT_PATH[1:]}<str:secret>/", ParticipantConsumer.as_asgi(pool=pool)),
        path(STATION_PATH.lstrip("/"), StationConsumer.as_asgi(pool=pool)),
    ]
    if hub.bus.is_shared:  # There is one line for stations, so there must be one pool.
        tunnel: Any = Tunnel(hub.bus, URLRouter(study_routes))
        hub.on_host = tunnel.move_to
        study_routes = [path(str(route.pattern), tunnel) for route in study_routes]
    no_such_socket: Any = _refuse
    return URLRouter(
        [
            path(ROBOT_PATH.lstrip("/"), RobotConsumer.as_asgi(side=hub.robots)),
            path(
                SUPERVISOR_PATH.lstrip("/"),
                SupervisorConsumer.as_asgi(side=hub.supervisors, stops=hub.stops),
            ),
            *study_routes,
            re_path("", no_such_socket),
        ]
    )


async def _refuse(scope: Any, receive: Any, send: Any) -> None:
    await receive()
    await send({"type": "websocket.close"})
