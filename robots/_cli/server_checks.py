"""The doctor's checks of the server and the token. None disturbs a robot that is connected."""

from dataclasses import dataclass
from http import HTTPStatus

import httpx
import msgspec
from websockets.exceptions import WebSocketException

from robots import protocol
from robots._text import cause
from robots.agent.server import Server
from thrifty.errors import ThriftyError

_ANSWER_WITHIN_S = 10
_NEW_TOKEN = (
    "Press “Replace token” on the robot's page, and set THRIFTY_ROBOT_TOKEN to the new one."
)


@dataclass(frozen=True)
class Identity:
    """The server's answer to `GET robot`."""

    name: str
    task: str
    is_connected: bool


def check_server(url: str) -> str:
    """Check that a ThriftyWeb server answers. No token is sent, as the address may be wrong."""
    server = Server(url, "")
    with server.api() as api:
        del api.headers["Authorization"]
        response = _get(api, url.rstrip("/") + "/healthz")
        asks_for_token = _get(api, "robots").headers.get("WWW-Authenticate") == "Bearer"
    if response.is_redirect:
        place = response.headers["Location"].removesuffix("/healthz")
        raise ThriftyError(f"{url} redirects to {place:.200}. Give the final address as --server.")
    if response.is_server_error:
        raise ThriftyError(
            f"{url} answers {response.status_code}. Run `thriftyweb doctor` on the server."
        )
    if response.status_code == HTTPStatus.BAD_REQUEST:
        raise ThriftyError(
            f"{url} answers 400, as it does to a name that it does not know. Use the address that"
            " browsers use, or set THRIFTY_PUBLIC_URL on the server."
        )
    if not (response.is_success and asks_for_token):
        raise ThriftyError(
            f"{url} does not answer as ThriftyWeb does. Copy --server from the robot's page."
        )
    return f"{url} answers in {response.elapsed.total_seconds() * 1000:.0f} ms"


def identify(server: Server) -> Identity | None:
    """Return the robot that owns the token, or None if the server is too old to say."""
    with server.api() as api:
        response = _get(api, "robot")
        if response.status_code == HTTPStatus.NOT_FOUND:
            return None
        if response.status_code == HTTPStatus.UNAUTHORIZED:
            is_persons = _get(api, "robots").is_success
            whose = "a person's, and not a robot's" if is_persons else "wrong, replaced or retired"
            raise ThriftyError(f"The token is {whose}. {_NEW_TOKEN}")
    try:
        return msgspec.json.decode(response.raise_for_status().content, type=Identity)
    except (httpx.HTTPStatusError, msgspec.DecodeError) as error:
        raise ThriftyError(
            f"The server answers {response.status_code}, and does not say whose token it is."
            " Run `thriftyweb doctor` on the server."
        ) from error


def check_link(server: Server) -> str:
    """Check that the robot's socket opens. No hello is sent, as that would replace a live robot."""
    try:
        with server.socket(protocol.ROBOT_PATH):
            return "the robot's WebSocket opens"
    except (OSError, WebSocketException) as error:
        if getattr(getattr(error, "response", None), "status_code", 0) == HTTPStatus.FORBIDDEN:
            raise ThriftyError(f"The server refuses the token's WebSocket. {_NEW_TOKEN}") from error
        raise ThriftyError(
            f"The robot's WebSocket does not open ({cause(error)}). Let every proxy on the way"
            f" pass WebSockets on {protocol.ROBOT_PATH}."
        ) from error


def _get(api: httpx.Client, route: str) -> httpx.Response:
    try:
        return api.get(route, timeout=_ANSWER_WITHIN_S)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        cure = (
            "Name the lab's certificate authority in SSL_CERT_FILE."
            if "CERTIFICATE_VERIFY_FAILED" in str(error)
            else "Check the address, and that the server runs. To be reached from another computer,"
            " it needs `thriftyweb up --host 0.0.0.0`."
        )
        raise ThriftyError(f"The server does not answer ({cause(error)}). {cure}") from error
