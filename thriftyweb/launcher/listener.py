"""The server's port. The launcher holds it, so it stays ours while the web process restarts."""

import errno
import ipaddress
import socket
from dataclasses import dataclass

from thrifty.errors import ThriftyError


@dataclass(frozen=True)
class Listener:
    socket: socket.socket
    host: str  # As the user named it.

    @property
    def is_on_every_interface(self) -> bool:
        return ipaddress.ip_address(self.socket.getsockname()[0]).is_unspecified

    @property
    def url_host(self) -> str:
        """The name by which this machine reaches the server."""
        if self.is_on_every_interface:
            return "[::1]" if self.socket.family == socket.AF_INET6 else "127.0.0.1"
        return f"[{self.host}]" if ":" in self.host else self.host

    @property
    def url(self) -> str:
        return f"http://{self.url_host}:{self.socket.getsockname()[1]}"


def listen(host: str, port: int) -> Listener:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return Listener(socket.create_server((host, port), family=family), host)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise ThriftyError(f"Port {port} is in use. Choose another with --port.") from None
        raise ThriftyError(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None
