"""Opens HTTP and WebSocket connections to a ThriftyWeb server."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn
from urllib.parse import urlsplit

import httpx
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection, connect

from robots.protocol import MAX_FRAME_BYTES
from thrifty.errors import ThriftyError

logger = logging.getLogger(__name__)

CONNECT_TIMEOUT_S = 20
HTTP_TIMEOUT_S = 30
PING_S = 10
REAL_PING_S = 1  # With no answer in twice that, a real robot's link counts as lost.
RETRY_S = 0.5


@dataclass(frozen=True)
class Server:
    """A server's address, with the token to present to it."""

    url: str  # Such as https://robots.example.org
    token: str = field(repr=False)

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid:
            raise ThriftyError(f"Expected a server like http://127.0.0.1:8000, not {self.url!r}.")
        if not (self.token.isascii() and self.token.isprintable()):
            raise ThriftyError(
                "The token is not valid: it may hold only printable ASCII characters."
            )

    def socket(self, path: str, ping_s: float = PING_S) -> ClientConnection:
        return connect(
            "ws" + self.url.rstrip("/").removeprefix("http") + path,
            additional_headers=self._headers,
            compression=None,  # JPEG does not shrink.
            max_size=MAX_FRAME_BYTES,
            open_timeout=CONNECT_TIMEOUT_S,
            ping_interval=ping_s,
            ping_timeout=2 * ping_s,
            close_timeout=1,
            proxy=None if self._is_local else True,
        )

    def api(self) -> httpx.Client:
        return httpx.Client(
            base_url=self.url.rstrip("/") + "/api/v1/",
            headers=self._headers,
            timeout=HTTP_TIMEOUT_S,
            trust_env=not self._is_local,
        )

    def _stay_connected(self, path: str, use: Callable[[ClientConnection], None]) -> NoReturn:
        """Call `use` with each new connection to a socket, until the server refuses the token."""
        while True:
            try:
                with self.socket(path) as socket:
                    use(socket)
            except (OSError, WebSocketException) as error:
                if isinstance(error, InvalidStatus) and error.response.status_code == 403:
                    raise ThriftyError(f"{self.url} does not accept this token.") from error
                logger.debug("No link to %s: %s", self.url, error)
                time.sleep(RETRY_S)

    @property
    def _headers(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self.token}"}

    @property
    def _is_local(self) -> bool:
        """Whether the server is on this machine, where an HTTP proxy could not reach it."""
        return urlsplit(self.url).hostname in ("localhost", "127.0.0.1", "::1")
