"""Runs a lab's policy for the episode loop, so that nothing it does can hang or crash the robot."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from queue import SimpleQueue
from typing import Any

from robots._lab_policies import Seen, open_policy
from robots._text import one_line
from robots.actions import cause_of
from robots.tasks.spec import Task
from thrifty.acting import Percept, PolicyError, as_chunk
from thrifty.arrays import Floats
from thrifty.errors import ThriftyError

logger = logging.getLogger(__name__)

DEFAULT_TIMEOUT_S = 5.0
_WARM_UP = 12  # The first answer may take this many times as long, as a model loads or compiles.
_MAX_CAUSE_CHARACTERS = 300
_POLL_S = 0.02

_Call = tuple[Callable[[], Any], Future[Any]]


class LabController:
    """A `thrifty.acting.Controller` that calls a lab's policy on its own thread, with a timeout."""

    def __init__(
        self,
        policy: str | Callable[[Any], Any],
        task: Task,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        as_row: Callable[[Any], Any] | None = None,
    ) -> None:
        """Open the policy. `as_row` flattens a dictionary action, as `ActionLayout.row` does."""
        if not timeout_s > 0:
            raise ThriftyError(f"The policy's time limit must be above 0 s, not {timeout_s}.")
        self._policy, self._task = open_policy(policy, task), task
        self._timeout_s, self._as_row = timeout_s, as_row
        self.checkpoint = self._policy.checkpoint
        # Called again and again while an answer is awaited. It may raise, to end the wait.
        self.while_waiting: Callable[[], None] = lambda: None
        self._has_answered = False
        self._latest: Future[Any] | None = None
        self._last_cause = ""
        self._calls: SimpleQueue[_Call | None] = SimpleQueue()
        # An executor's thread would keep the process alive if the policy never returned.
        threading.Thread(target=self._serve, name="policy", daemon=True).start()

    def __call__(self, percept: Percept) -> Floats:
        assert percept.readings is not None
        seen = Seen(percept.raw, percept.readings, percept.sentence or self._task.goal)
        answer = self._call("The policy", lambda: self._rows(self._policy(seen)))
        self._has_answered = True
        return self._task.actions.to_unit(as_chunk(answer, self._task.action_size))

    def reset(self) -> None:
        self._call("Resetting the policy", self._policy.reset)

    def close(self) -> None:
        self._calls.put((self._policy.close, Future()))
        self._calls.put(None)

    def _rows(self, answer: Any) -> Any:
        if not self._as_row:
            return answer
        if isinstance(answer, list) and all(isinstance(each, Mapping) for each in answer):
            return list(map(self._as_row, answer))
        return self._as_row(answer) if isinstance(answer, Mapping) else answer

    def _call(self, what: str, function: Callable[[], Any]) -> Any:
        """Run a function on the policy's thread, and raise `PolicyError` if it fails or is late.

        A late answer belongs to an old observation, so it is never used.
        """
        if self._latest and not self._latest.done():
            raise PolicyError("The policy still has not answered.")
        latest: Future[Any] = Future()
        self._latest = latest
        self._calls.put((function, latest))
        limit_s = self._timeout_s * (1 if self._has_answered else _WARM_UP)
        deadline = time.monotonic() + limit_s
        while not wait([latest], min(_POLL_S, limit_s)).done:
            self.while_waiting()
            if time.monotonic() >= deadline:
                raise PolicyError(f"{what} took longer than its limit of {limit_s:g} s.")
        if isinstance(error := latest.exception(), Exception):
            cause = one_line(cause_of(what, error))[:_MAX_CAUSE_CHARACTERS]
            if cause != self._last_cause:
                logger.error("%s", cause, exc_info=error)
            self._last_cause = cause
            raise PolicyError(cause)
        return latest.result()

    def _serve(self) -> None:
        while call := self._calls.get():
            function, future = call
            try:
                future.set_result(function())
            except Exception as error:  # It is anyone's code.
                future.set_exception(error)
