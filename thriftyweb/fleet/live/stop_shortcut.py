"""Answers a press of Stop on the event loop, ahead of Django and its threads, which load slows."""

from typing import Any

from thriftyweb.accounts.recognition import known_people
from thriftyweb.fleet.api.stop import described
from thriftyweb.fleet.live.credentials import Credentials
from thriftyweb.fleet.live.stop_relay import StopRelay

PATH = "/api/v1/stop"


class StopShortcut:
    """Any other request goes on to Django, and so does a press by someone not yet known."""

    def __init__(self, application: Any, relay: StopRelay) -> None:
        self._application, self._relay = application, relay

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        if (scope["method"], scope["path"]) != ("POST", PATH) or not (username := _caller(scope)):
            await self._application(scope, receive, send)
            return
        body = described(await self._relay.press(username)).model_dump_json().encode()
        headers = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(body))]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": body})


def _caller(scope: dict[str, Any]) -> str | None:
    """As on a socket, a session counts only if the request comes from one of our own pages."""
    credentials = Credentials.from_handshake(scope.get("scheme", "http"), scope["headers"])
    secret = credentials.session_key if credentials.token is None else credentials.token
    return known_people.username_of(secret) if secret and credentials.has_trusted_origin else None
