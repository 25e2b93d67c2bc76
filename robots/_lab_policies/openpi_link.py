"""Connects to an openpi policy server, and sends one request at a time with a time limit."""

import os
import socket
import threading
from contextlib import ExitStack, suppress
from typing import Any
from urllib.parse import SplitResult, urlsplit

from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection, connect

from robots._lab_policies.openpi_wire import unpack
from robots._text import cause
from thrifty.acting import PolicyError

KEY_VARIABLE = "OPENPI_API_KEY"
_USUAL_PORT = 8000
_SCHEMES = {"ws": "ws", "wss": "wss", "http": "ws", "https": "wss"}
_MAX_REPLY_BYTES = 16 * 2**20
_CONNECT_S = 10.0


class LostError(PolicyError):
    """The policy server closed the connection without answering."""


def parse_url(text: str) -> SplitResult:
    """Parse a URL, or a bare HOST[:PORT]. No error repeats it, since it may hold a password."""
    is_bare = "://" not in text
    try:
        url = urlsplit(f"ws://{text}" if is_bare else text)
        port, scheme = url.port, _SCHEMES[url.scheme]
        if not url.hostname or (url.username is not None and url.password is None):
            raise ValueError
    except (ValueError, KeyError):
        raise PolicyError(
            "Cannot read the policy server's URL. Write it as openpi:ws://HOST:8000."
        ) from None
    netloc = f"{url.netloc}:{_USUAL_PORT}" if is_bare and port is None else url.netloc
    return url._replace(scheme=scheme, netloc=netloc)


def public_name(url: SplitResult) -> str:
    """Return the host, port and path, without the parts of a URL that may be secret."""
    return url.netloc.rpartition("@")[2] + url.path.rstrip("/")


class Link:
    """One connection to a policy server. It cannot be used again after any error."""

    def __init__(self, url: SplitResult, timeout_s: float) -> None:
        self._name, self._timeout_s = public_name(url), timeout_s
        self._key = os.environ.get(KEY_VARIABLE, "").strip()
        if not (self._key.isascii() and self._key.isprintable()):
            raise PolicyError(f"{KEY_VARIABLE} has characters that an HTTP header cannot hold.")
        if self._key and url.password is not None:
            raise PolicyError(f"Give {KEY_VARIABLE} or a password in the URL, but not both.")
        self._stack, self._is_busy = ExitStack(), False
        self._connection = self._connect(url)
        try:
            self.metadata = self._exchange(None, min(timeout_s, _CONNECT_S))
        except BaseException:
            self.close()
            raise

    def ask(self, request: bytes) -> dict[Any, Any]:
        with suppress(TimeoutError, ConnectionClosed):
            # Taken for the next reply, it would leave every later action one observation behind.
            unpack(self._connection.recv(0))
            raise PolicyError(f"The policy server at {self._name} sent a reply to no request.")
        return self._exchange(request, self._timeout_s)

    def close(self) -> None:
        """Close the connection. Called from another thread, this ends a waiting request."""
        if self._is_busy:
            self._cut()
        self._stack.close()

    def _connect(self, url: SplitResult) -> ClientConnection:
        try:
            connecting = connect(
                url.geturl(),
                additional_headers={"Authorization": f"Api-Key {self._key}"} if self._key else None,
                compression=None,
                open_timeout=min(self._timeout_s, _CONNECT_S),
                ping_interval=None,  # The server answers no ping while its model runs.
                close_timeout=1,
                max_size=_MAX_REPLY_BYTES,
            )
            return self._stack.enter_context(connecting)
        except InvalidStatus as error:
            status = error.response.status_code
            advice = f" Check {KEY_VARIABLE}." if status in (401, 403) else ""
            raise PolicyError(
                f"The policy server at {self._name} refused with HTTP {status}.{advice}"
            ) from None
        except (OSError, ValueError, ImportError, WebSocketException) as error:
            why = cause(error).replace(url.geturl(), self._name)
            raise PolicyError(f"Cannot reach the policy server at {self._name}. {why}") from None

    def _exchange(self, request: bytes | None, limit_s: float) -> dict[Any, Any]:
        is_late = threading.Event()

        def give_up() -> None:
            is_late.set()
            self._cut()

        # Sending has no time limit of its own, and blocks if the server stops reading.
        watchdog = threading.Timer(limit_s, give_up)
        watchdog.daemon = self._is_busy = True
        watchdog.start()
        try:
            if request is not None:
                self._connection.send(request)
            message = self._connection.recv()
        except ConnectionClosed as error:
            server = f"The policy server at {self._name}"
            if is_late.is_set():
                raise PolicyError(f"{server} gave no answer in {limit_s:g} s.") from None
            raise LostError(f"{server} closed the connection. {cause(error)}") from None
        finally:
            watchdog.cancel()
            self._is_busy = False
        if isinstance(message, str) and self._key:  # The cause is shown to other people.
            message = message.replace(self._key, KEY_VARIABLE)
        return unpack(message)

    def _cut(self) -> None:
        with suppress(OSError):
            self._connection.socket.shutdown(socket.SHUT_RDWR)
