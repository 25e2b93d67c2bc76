"""The whole server with its sockets on a thread of the test, and Chromium to look at it."""

import shutil
import socket
import threading
import time
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from uuid import uuid4

import uvicorn
from django.conf import settings
from django.core.asgi import get_asgi_application
from django.db import connections
from django.test import Client
from playwright.sync_api import expect, sync_playwright
from websockets.sync.client import connect

from robots import protocol
from tests.system.conftest import BROWSERS
from tests.web.sockets import HELLO
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.hub import Hub
from thriftyweb.fleet.live.routing import socket_router

AXE = Path(__file__).parents[2] / "node_modules" / "axe-core" / "axe.min.js"
PATIENCE_MS = 180_000
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}


def violations(page, within="html"):
    """Return a line for each fault that axe finds in the page as it is now, best practices too."""
    if not page.evaluate("'axe' in window"):
        page.evaluate(_axe_source())
    found = page.evaluate(
        "within => axe.run(within, {resultTypes: ['violations'], preload: false})"
        ".then(results => results.violations)",
        within,
    )
    return [
        f"{page.url}: {rule['id']}: {rule['help']}: {node['html'][:120]}"
        for rule in found
        for node in rule["nodes"]
    ]


def until(page, look, is_right=bool):
    """Return what `look` gives once that is right. The page's events are handled meanwhile."""
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while not is_right(found := look()):
        assert time.monotonic() < deadline, f"It is still {found!r}."
        page.wait_for_timeout(50)
    return found


@cache
def _axe_source():
    assert AXE.exists(), "axe-core is not installed. `make test` or `npm ci` installs it."
    return AXE.read_text() + ";null"


def session_of(user):
    """Return the key of a new session. Call it before `chromium`, which bars the database."""
    client = Client()
    client.force_login(user)
    return client.session.session_key


@contextmanager
def chromium(url):
    """Yield a function that opens a browser profile, signed in with a session's key."""
    errors = []

    def new_context(session="", **options):
        context = browser.new_context(base_url=url, **options)
        context.set_default_timeout(PATIENCE_MS)
        context.on("weberror", lambda error: errors.append(error.error))
        context.add_cookies([{"name": settings.SESSION_COOKIE_NAME, "value": session, "url": url}])
        return context

    expect.set_options(timeout=PATIENCE_MS)
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-quic"])
        yield new_context
    assert errors == []


@contextmanager
def serving():
    """Yield the address of a server on loopback. The test needs `transactional_db`."""
    pages, hub = get_asgi_application(), Hub()
    sockets = socket_router(hub)

    async def application(scope, receive, send):
        if scope["type"] != "lifespan":
            return await (pages if scope["type"] == "http" else sockets)(scope, receive, send)
        await receive()
        async with hub.running():
            await send({"type": "lifespan.startup.complete"})
            await receive()
        await database.write(connections.close_all)
        await database.read(connections.close_all)
        return await send({"type": "lifespan.shutdown.complete"})

    config = uvicorn.Config(application, lifespan="on", ws="websockets-sansio", log_config=None)
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listener, ExitStack() as cleanup:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        cleanup.callback(thread.join)
        cleanup.callback(setattr, server, "should_exit", True)
        while thread.is_alive() and not server.started:
            time.sleep(0.01)
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"


class RobotLink:
    def __init__(self, connection):
        self._connection = connection

    def ask(self):
        self.report("waiting", protocol.Ask(id=uuid4(), reason="novel"))

    def report(self, state, request=None):
        status = protocol.Status(state=state, policy_version=1, request=request)
        self._connection.send(protocol.encode(status))

    def show(self, **fields):
        """Send a frame with no pictures."""
        unset = "lease outcome last_action novelty novelty_threshold cede_risk_threshold"
        plain = {"step": 0, "is_demonstration": False, "observation": [], "robot_action": [0] * 5}
        view = protocol.View(**dict.fromkeys(unset.split()) | plain | fields)
        self._connection.send(protocol.pack_frame(view, []))


@contextmanager
def robot_link(url, token):
    """Connect as a robot that works alone, and yield a `RobotLink`."""
    address = url.replace("http", "ws") + protocol.ROBOT_PATH
    headers = {"Authorization": f"Bearer {token}"}
    with connect(address, additional_headers=headers, proxy=None, max_queue=None) as connection:
        connection.send(protocol.encode(HELLO))
        link = RobotLink(connection)
        link.report("autonomous")
        yield link
