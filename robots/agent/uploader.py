"""Sends finished journals to the server in the background, and deletes each once it is there."""

import logging
import threading
from http import HTTPStatus
from pathlib import Path

import httpx

from robots.agent.journal import FINISHED_SUFFIX, read_journal
from robots.agent.server import Server
from thrifty.episode_file import dump_episode
from thrifty.errors import BadDataError

logger = logging.getLogger(__name__)

REFUSED_SUFFIX = ".refused"
RETRY_S = 2
# Sending the same episode again cannot change these answers.
_FINAL_REFUSALS = (HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)


class Uploader:
    def __init__(self, server: Server, folder: Path) -> None:
        self._api = server.api()
        self._folder = folder
        self._woken = threading.Event()
        self._settled = threading.Condition()
        self._is_closing = False
        self._is_failing = False
        self._thread = threading.Thread(target=self._run, name="uploader", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def wait(self, name: str, timeout_s: float) -> bool:
        """Return whether the server has stored this finished journal within the time."""
        path = self._folder / f"{name}{FINISHED_SUFFIX}"
        self.wake()
        with self._settled:
            is_gone = self._settled.wait_for(lambda: not path.exists(), timeout_s)
        return is_gone and not path.with_suffix(REFUSED_SUFFIX).exists()

    def close(self, timeout_s: float) -> None:
        """Try once more. What is left is sent after the next start."""
        self._is_closing = True
        self.wake()
        self._thread.join(timeout_s)

    def _run(self) -> None:
        with self._api:
            while True:
                is_last_round = self._is_closing
                self._upload_all()
                if is_last_round:
                    return
                self._woken.wait(RETRY_S)
                self._woken.clear()

    def _upload_all(self) -> None:
        try:
            for path in sorted(self._folder.glob(f"*{FINISHED_SUFFIX}")):
                self._upload(path)
            self._is_failing = False
        except (httpx.HTTPError, OSError) as error:
            if not self._is_failing:
                logger.warning("Episodes stay in %s until they upload: %s", self._folder, error)
            self._is_failing = True

    def _upload(self, path: Path) -> None:
        try:
            if episode := read_journal(path):
                response = self._api.post(
                    "episodes",
                    content=dump_episode(episode),
                    headers={"Content-Type": "application/octet-stream"},
                )
                if response.status_code in _FINAL_REFUSALS:
                    raise BadDataError(response.text)
                response.raise_for_status()
        except BadDataError as error:
            kept = path.rename(path.with_suffix(REFUSED_SUFFIX))
            logger.error("An episode cannot be stored, and is kept as %s: %s", kept, error)
        else:
            path.unlink()
        with self._settled:
            self._settled.notify_all()
