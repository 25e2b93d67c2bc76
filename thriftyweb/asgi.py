import os

from django.core.asgi import get_asgi_application

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "thriftyweb.settings")
pages = get_asgi_application()  # Loads the apps, which the imports below need.

from channels.routing import ProtocolTypeRouter  # noqa: E402

from thriftyweb.body_limit import BodyLimit  # noqa: E402
from thriftyweb.fleet.live.routing import socket_router  # noqa: E402

application = ProtocolTypeRouter({"http": BodyLimit(pages), "websocket": socket_router()})
