"""Chromium, driven through its DevTools socket.

Playwright would copy every WebSocket frame to a process of its own, on the cores that are measured.
"""

import contextlib
import json
import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import httpx
from websockets.sync.client import ClientConnection, connect

from thrifty.errors import ThriftyError

PATIENCE_S = 120
_NAMES = ("chromium", "chromium-browser", "google-chrome")
_MAC = "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"
_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-features=InitialWebUI,WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIReloadButton",
    "--window-size=1280,900",
    "--remote-debugging-port=0",
)


def find_chromium() -> str:
    names = (os.environ.get("THRIFTY_TEST_BROWSER", ""), *_NAMES, _MAC)
    if path := next(filter(None, map(shutil.which, names)), None):
        return path
    raise ThriftyError(
        "This benchmark needs Chromium or Chrome: install it (`sudo apt install chromium`),"
        " or put its path in THRIFTY_TEST_BROWSER."
    )


class Page:
    def __init__(self, socket: ClientConnection) -> None:
        self._socket, self._ids = socket, count(1)

    def call(self, method: str, **parameters: Any) -> Any:
        request = {"id": next(self._ids), "method": method, "params": parameters}
        self._socket.send(json.dumps(request))
        while (answer := json.loads(self._socket.recv(PATIENCE_S))).get("id") != request["id"]:
            pass
        if fault := answer.get("error") or answer["result"].get("exceptionDetails"):
            raise ThriftyError(f"Chromium refused {method}: {fault}")
        return answer["result"]

    def evaluate(self, expression: str) -> Any:
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        return answer["result"].get("value")

    def wait_for(self, what: str, expression: str) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not self.evaluate(expression):
            if time.monotonic() > deadline:
                raise ThriftyError(f"Gave up waiting for {what} in the browser.")
            time.sleep(0.1)

    def key(self, code: str, is_down: bool) -> None:
        """The event carries this moment's time, so its way into the page counts as delay."""
        kind, key = "keyDown" if is_down else "keyUp", code.removeprefix("Key").lower()
        self.call("Input.dispatchKeyEvent", type=kind, code=code, key=key, timestamp=time.time())

    def tap(self, code: str) -> None:
        self.key(code, True)
        self.key(code, False)


@contextlib.contextmanager
def open_page(chromium: str, profile: Path) -> Iterator[Page]:
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []  # It would refuse to start.
    command = [chromium, *_FLAGS, *as_root, f"--user-data-dir={profile}", "about:blank"]
    quiet = subprocess.DEVNULL
    # Linux shares the cores out by session, and a person's browser has one of its own.
    with subprocess.Popen(command, stdout=quiet, stderr=quiet, start_new_session=True) as process:
        try:
            with connect(_address(process, profile), max_size=None, proxy=None) as socket:
                yield Page(socket)
        finally:
            process.terminate()


def _address(process: subprocess.Popen[bytes], profile: Path) -> str:
    deadline = time.monotonic() + PATIENCE_S
    while process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError, IndexError, httpx.HTTPError):
            port = (profile / "DevToolsActivePort").read_text().split()[0]
            targets = httpx.get(f"http://127.0.0.1:{port}/json", trust_env=False).json()
            return str([t for t in targets if t["type"] == "page"][0]["webSocketDebuggerUrl"])  # noqa: RUF015
        time.sleep(0.1)
    raise ThriftyError("Chromium did not start.")
