"""Sends finished journals to the server in the background, and deletes each once it is stored.

A journal that fails is tried again later, and the others go ahead. One that the server refuses
gets the suffix `.refused`, and stays until an administrator asks for it again.
"""

import hashlib
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from robots.agent.journal import FINISHED_SUFFIX, Recovered, recover
from robots.agent.server import Server
from thrifty.episode_file import stream_episode
from thrifty.errors import BadDataError, ThriftyError

logger = logging.getLogger(__name__)

REFUSED_SUFFIX = ".refused"
PART_BYTES = 8 * 2**20
RETRY_S = 2
MAX_RETRY_S = 30
POLL_S = 0.5
STUCK_AFTER_FAILURES = 3
_MAX_CAUSE_CHARACTERS = 500
# These say nothing about the journal, and every other one would meet them too.
_NOT_NOW = (HTTPStatus.UNAUTHORIZED, HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.BAD_GATEWAY)


class _UnreachableError(Exception):
    """The server takes no uploads at the moment."""


class _RefusedError(BadDataError):
    """The server itself refused the episode, and so has a record of the cause."""


# Sending the same episode again cannot change these answers. A proxy may give the first.
_ERRORS: dict[int, type[ThriftyError]] = {
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: BadDataError,
    HTTPStatus.UNPROCESSABLE_ENTITY: _RefusedError,
}


@dataclass
class _Progress:
    """What this process knows of one journal that is not stored yet."""

    offer: dict[str, Any] | None = None  # The size and hash of its episode's file.
    due_at: float = 0.0  # On the monotonic clock.
    failures: int = 0
    cause: str = ""  # Of the last failure, or the refusal.
    is_reported: bool = False  # Whether the server has been told the cause.


class Uploader:
    def __init__(self, server: Server, folder: Path) -> None:
        self._api = server.api()
        self._folder = folder
        self._progress: dict[str, _Progress] = {}
        self._last_read: tuple[Path, Recovered] | None = None
        self._awaited: set[str] = set()
        self._stored: deque[str] = deque(maxlen=1000)  # The names of the latest.
        self._woken = threading.Event()
        self._settled = threading.Condition()
        self._is_closing = False
        self._is_failing = False
        self._thread = threading.Thread(target=self._run, name="uploader", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """Send the newest journal now, ahead of any longer one that is under way."""
        self._woken.set()

    def wait(self, name: str, timeout_s: float) -> bool:
        """Return whether the server has stored this finished journal within the time."""
        path = self._folder / f"{name}{FINISHED_SUFFIX}"
        with self._settled:
            self._awaited.add(name)
            self.wake()
            self._settled.wait_for(lambda: not path.exists(), timeout_s)
            self._awaited.discard(name)
            return name in self._stored

    def close(self, timeout_s: float) -> None:
        """Try once more. What is left is sent after the next start."""
        self._is_closing = True
        self.wake()
        self._thread.join(timeout_s)

    def _run(self) -> None:
        with self._api:
            compared_at = -math.inf
            while True:
                is_last_round = self._is_closing
                try:
                    self._upload_due()
                    if time.monotonic() - compared_at >= RETRY_S:
                        compared_at = time.monotonic()
                        self._compare_with_server()
                    self._is_failing = False
                except (_UnreachableError, OSError) as error:
                    if not self._is_failing:
                        logger.warning(
                            "Episodes stay in %s until they upload: %s", self._folder, error
                        )
                    self._is_failing = True
                if is_last_round:
                    return
                self._woken.wait(RETRY_S if self._is_failing else POLL_S)

    def _upload_due(self) -> None:
        self._give_way(math.inf)
        for path in self._finished():
            if path.exists() and self._progress_of(path).due_at <= time.monotonic():
                self._attempt(path)
                self._give_way(math.inf)

    def _give_way(self, below_bytes: float) -> None:
        """Send the journals that have just finished, if they are shorter than the present one."""
        if not self._woken.is_set():
            return
        self._woken.clear()
        finished = self._finished()
        for path in reversed(finished):
            is_urgent = path == finished[-1] or path.stem in self._awaited
            if is_urgent and path.exists() and path.stat().st_size < below_bytes:
                self._attempt(path)

    def _attempt(self, path: Path) -> None:
        progress = self._progress_of(path)
        try:
            if self._send(path, progress):
                self._move(path, None)
        except _UnreachableError:
            raise
        except BadDataError as error:
            progress.cause, progress.is_reported = str(error), isinstance(error, _RefusedError)
            self._move(path, REFUSED_SUFFIX)
            kept = path.with_suffix(REFUSED_SUFFIX)
            logger.error("An episode cannot be stored, and is kept as %s: %s", kept, error)
        except Exception as error:  # Whatever is wrong with this journal must not stop the others.
            cause = str(error) or type(error).__name__
            if cause != progress.cause:
                logger.warning("%s is not stored yet, and will be sent again: %s", path, cause)
            progress.cause, progress.is_reported = cause, False
            progress.failures += 1
            pause_s = min(RETRY_S * progress.failures, MAX_RETRY_S)
            progress.due_at = time.monotonic() + pause_s

    def _send(self, path: Path, progress: _Progress) -> bool:
        """Send what the server lacks, and return whether the journal may be deleted."""
        give_way = partial(self._give_way, path.stat().st_size)
        if not progress.offer:
            if not (recovered := self._read(path)):
                return True  # No step was taken.
            if recovered.loss:
                logger.warning("The episode in %s is cut short. %s", path, recovered.loss)
            digest, size = hashlib.sha256(), 0
            for block in stream_episode(recovered.episode):
                digest.update(block)
                size += len(block)
                give_way()
            remark = recovered.loss[:_MAX_CAUSE_CHARACTERS]
            progress.offer = {"size": size, "sha256": digest.hexdigest(), "remark": remark}

        put = partial(self._put, path.stem, progress.offer)
        size = progress.offer["size"]
        # A short episode takes one request. For a long one, first ask where to go on from.
        answer: dict[str, Any] = put(0, b"") if size > PART_BYTES else {"received": 0}
        if answer["received"] < size:
            recovered = self._read(path)
            assert recovered
            for offset, part in _parts(stream_episode(recovered.episode), answer["received"]):
                answer = put(offset, part)
                if answer["received"] != offset + len(part):
                    raise ThriftyError("The server lost its place in the upload.")
                give_way()
        if answer["state"] == "stuck":
            raise ThriftyError(answer["cause"])
        progress.failures, progress.cause = 0, ""
        if answer["state"] == "stored":
            self._stored.append(path.stem)
        return path.stem in self._stored

    def _read(self, path: Path) -> Recovered | None:
        """Reading an hour takes seconds, so the last long episode is kept for the next attempt."""
        if self._last_read and self._last_read[0] == path:
            return self._last_read[1]
        recovered = recover(path, partial(self._give_way, path.stat().st_size))
        if recovered and (not self._last_read or path.stat().st_size > PART_BYTES):
            self._last_read = path, recovered
        return recovered

    def _put(self, name: str, offer: dict[str, Any], offset: int, part: bytes) -> dict[str, Any]:
        query = offer | {"offset": offset}
        # A journal is named after the time at which it began.
        if name.isdecimal() and 0 <= (age_s := time.time() - int(name) / 1e9) <= 1e9:
            query["age_s"] = age_s
        # httpx would keep plain bytes in a reference cycle, and the parts would pile up in memory.
        headers = {"Content-Type": "application/octet-stream", "Content-Length": str(len(part))}
        route = f"journals/{quote(name)}/file"
        response = self._request("PUT", route, params=query, content=iter([part]), headers=headers)
        return dict(response.json())

    def _compare_with_server(self) -> None:
        """Report the journals that are in trouble, and hear which an administrator wants again."""
        troubled = dict.fromkeys(self._folder.glob(f"*{REFUSED_SUFFIX}"), "refused") | {
            path: "stuck"
            for path in self._finished()
            if self._progress_of(path).failures >= STUCK_AFTER_FAILURES
        }
        if not troubled:
            return
        try:
            listed = self._request("GET", "journals", params={"unstored": True, "limit": 10_000})
            states = {item["name"]: item["state"] for item in listed.json()["items"]}
        except (ThriftyError, httpx.HTTPError, ValueError, KeyError) as error:
            raise _UnreachableError(error) from error
        for path, state in troubled.items():
            progress = self._progress_of(path)
            if progress.cause and not progress.is_reported:
                trouble = {"state": state, "cause": progress.cause[:_MAX_CAUSE_CHARACTERS]}
                with suppress(ThriftyError, httpx.HTTPError):
                    self._request("PUT", f"journals/{quote(path.stem)}/trouble", json=trouble)
                    progress.is_reported = True
            # A refusal that neither side remembers was by an earlier release, or was dismissed.
            elif states.get(path.stem, "" if progress.cause else "sending") == "sending":
                self._move(path, FINISHED_SUFFIX)

    def _request(self, method: str, route: str, **options: Any) -> httpx.Response:
        try:
            response = self._api.request(method, route, **options)
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise _UnreachableError(error) from error
        if response.is_success:
            return response
        cause = f"The server answered {response.status_code} {response.reason_phrase}."
        with suppress(ValueError, KeyError, TypeError):
            cause = str(response.json()["detail"])
        if response.status_code in _NOT_NOW:
            raise _UnreachableError(cause)
        raise _ERRORS.get(response.status_code, ThriftyError)(cause)

    def _move(self, path: Path, suffix: str | None) -> None:
        """Give a journal another suffix, or with None delete it, and tell those who wait."""
        with self._settled:
            if suffix:
                path.rename(path.with_suffix(suffix))
            else:
                path.unlink()
            self._settled.notify_all()
        if suffix != REFUSED_SUFFIX:
            self._progress.pop(path.stem, None)
        if self._last_read and self._last_read[0] == path:
            self._last_read = None

    def _finished(self) -> list[Path]:
        return sorted(self._folder.glob(f"*{FINISHED_SUFFIX}"))

    def _progress_of(self, path: Path) -> _Progress:
        return self._progress.setdefault(path.stem, _Progress())


def _parts(blocks: Iterator[memoryview], start: int) -> Iterator[tuple[int, bytes]]:
    """Cut a file into parts from an offset on, and yield each with its own offset."""
    pending, to_skip = bytearray(), start
    for block in blocks:
        pending += block[to_skip:]
        to_skip = max(0, to_skip - len(block))
        while len(pending) >= PART_BYTES:
            yield start, bytes(memoryview(pending)[:PART_BYTES])
            del pending[:PART_BYTES]
            start += PART_BYTES
    if pending:
        yield start, bytes(pending)
