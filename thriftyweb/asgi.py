import asyncio
import os
from typing import Any

from django.core.asgi import get_asgi_application

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "thriftyweb.settings")
pages = get_asgi_application()  # Loads the apps, which the imports below need.

from channels.routing import ProtocolTypeRouter  # noqa: E402

from thriftyweb import offloading  # noqa: E402
from thriftyweb.body_limit import BodyLimit  # noqa: E402
from thriftyweb.fleet import webhook  # noqa: E402
from thriftyweb.fleet.live.hub import Hub  # noqa: E402
from thriftyweb.fleet.live.routing import socket_router  # noqa: E402
from thriftyweb.fleet.live.stop_shortcut import StopShortcut  # noqa: E402
from thriftyweb.robot_pacing import RobotPacing  # noqa: E402
from thriftyweb.uploads import UploadOffloading  # noqa: E402

hub = Hub()
offloading.count_robots = lambda: len(hub.robots.peers)


async def lifespan(scope: Any, receive: Any, send: Any) -> None:
    await receive()
    async with hub.running():
        measuring = asyncio.create_task(hub.shedding.keep_measuring())
        watching = asyncio.create_task(webhook.Watch().run())
        await send({"type": "lifespan.startup.complete"})
        await receive()
        measuring.cancel()
        watching.cancel()
    await send({"type": "lifespan.shutdown.complete"})


application = ProtocolTypeRouter(
    {
        "http": StopShortcut(BodyLimit(RobotPacing(UploadOffloading(pages))), hub.stops),
        "websocket": socket_router(hub),
        "lifespan": lifespan,
    }
)
