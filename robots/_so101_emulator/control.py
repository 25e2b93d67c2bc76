"""Acts on a running emulator over HTTP, as a person next to the arms would."""

import json
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import httpx

from thrifty.errors import ThriftyError

HOST = "127.0.0.1"  # Nothing here asks who is calling.
USAGE = (
    "status, reset, hand script|follower|still, hand to PAN LIFT ELBOW FLEX ROLL GRIPPER, "
    "drop follower|leader SHARE, unplug follower|leader [SECONDS], plug follower|leader"
)
TIMEOUT_S = 20.0
_LONGEST_ACTION = 1000

Status = dict[str, Any]


def do(url: str, action: str = "status") -> Status:
    """Carry out one action of `USAGE` on the emulator at `url`, and return its status."""
    try:
        reply = httpx.post(url, content=action, timeout=TIMEOUT_S, trust_env=False)
        status: Status = reply.json()
    except (httpx.HTTPError, ValueError) as error:
        raise ThriftyError(f"No emulator answers at {url}.") from error
    if reply.is_error:
        raise ThriftyError(status.get("error", f"No emulator answers at {url}."))
    return status


def serve(port: int, act: Callable[[str], Status]) -> ThreadingHTTPServer:
    """Start an HTTP server, on threads of its own, that passes each action to `act`."""

    class Handler(BaseHTTPRequestHandler):
        timeout = TIMEOUT_S

        def do_GET(self) -> None:
            self._reply(200, act("status"))

        def do_POST(self) -> None:
            length = self.headers.get("Content-Length", "")
            size = min(int(length), _LONGEST_ACTION) if length.isdecimal() else 0
            try:
                self._reply(200, act(self.rfile.read(size).decode(errors="replace")))
            except ThriftyError as error:
                self._reply(400, {"error": str(error)})

        def log_message(self, format: str, *args: Any) -> None:
            """Log nothing, since clients poll many times a second."""

        def _reply(self, code: int, content: Status) -> None:
            self.send_response(code)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(content).encode() + b"\n")

    server = ThreadingHTTPServer((HOST, port), Handler)
    threading.Thread(target=server.serve_forever, name="control", daemon=True).start()
    return server
