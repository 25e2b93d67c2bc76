"""Runs a real-time robot's policies on other threads, so that no tick has to wait for one."""

import contextlib
import copy
import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future, wait
from dataclasses import replace
from typing import Any

import numpy as np

from robots.agent._clock import Clock
from thrifty.acting import Controller, Percept, PolicyError, Proposal, as_chunk
from thrifty.arrays import Floats, Observations
from thrifty.networks import Assessment
from thrifty.parts import Readings
from thrifty.pilot import LabPilot, Pilot

_DRIVEN_PATIENCE_S = 0.003  # A driver's picture waits for the policy this long at most.
_LATENCY_MARGIN = 1.5


class AheadPlayer:
    """Plays a controller's chunks, and asks for the next one while the last still plays."""

    def __init__(
        self, controller: Controller, action_size: int, clock: Clock, thread: Executor
    ) -> None:
        self._controller, self._action_size = controller, action_size
        self._clock, self._thread = clock, thread
        self._latencies_s: deque[float] = deque([0.0], maxlen=3)
        self._answer: Future[Floats] | None = None
        self.reset()

    def reset(self) -> None:
        """Drop the chunk, and any answer that is on its way, and reset the controller next."""
        if self._answer:
            self._answer.cancel()
        self._answer, self._needs_reset, self._is_off_course = None, True, False
        self._due: deque[Floats] = deque()
        self._last: Floats | None = None
        self._chunk_size = self._steps_since_asking = 0

    def propose(self, percept: Percept, until: float, is_driven: bool) -> Proposal | None:
        """Return the action that is due, or None if there is none by the time `until`."""
        try:
            self._collect(0)
            if not self._answer and (self._is_off_course or len(self._due) <= self._lead()):
                self._ask(percept)
            if self._is_off_course or not self._due:
                self._collect(until)
        except PolicyError as error:
            self._due.clear()
            return Proposal(np.full(self._action_size, np.nan), str(error))
        if self._due:
            return Proposal(self._due[0])
        # Give the gate the last action, or it could never hand control back to a slow policy.
        return Proposal(self._last) if is_driven and self._last is not None else None

    def advance(self, was_followed: bool) -> None:
        """Move on one step. If the proposed action was not taken, ask for a new chunk at once."""
        self._steps_since_asking += 1
        self._is_off_course = not was_followed
        if self._due:
            self._due.popleft()

    def _lead(self) -> int:
        """Return how many actions are left when the next chunk must be asked for."""
        latency_s = _LATENCY_MARGIN * max(self._latencies_s)
        if latency_s < self._clock.left_s() / 2:
            return 0
        return min(math.ceil(latency_s / self._clock.period_s) + 1, self._chunk_size // 2)

    def _ask(self, percept: Percept) -> None:
        with contextlib.suppress(Exception):  # The next step may write over the lab's buffers.
            percept = replace(percept, raw=copy.deepcopy(percept.raw))
        self._answer = self._thread.submit(self._chunk, percept, self._needs_reset)
        self._needs_reset, self._steps_since_asking = False, 0

    def _chunk(self, percept: Percept, needs_reset: bool) -> Floats:
        if needs_reset:
            self._controller.reset()
        began = time.monotonic()
        chunk = as_chunk(self._controller(percept), self._action_size).clip(-1, 1)
        self._latencies_s.append(time.monotonic() - began)
        return chunk

    def _collect(self, until: float) -> None:
        if self._answer and _is_done(self._answer, until):
            answer, self._answer = self._answer, None
            chunk = answer.result()
            # Its first actions are for steps that were taken while it was computed.
            self._due = deque(chunk[self._steps_since_asking :])
            self._chunk_size, self._last = len(chunk), chunk[-1]


class AheadPilot(Pilot):
    """Runs `pilot` on other threads, and marks an assessment pending if it misses the tick.

    Our own policy acts only on an assessment of the present step. A lab's chunk of actions keeps
    playing, with the newest scores that are ready.
    """

    def __init__(
        self,
        pilot: Pilot,
        see: Callable[[Readings], Observations] | None,
        action_size: int,
        clock: Clock,
        threads: tuple[Executor, Executor],
    ) -> None:
        self.checkpoint = pilot.checkpoint
        self._pilot, self._see, self._clock = pilot, see, clock
        self._lab = pilot if isinstance(pilot, LabPilot) else None
        self._player = self._lab and AheadPlayer(
            self._lab._controller, action_size, clock, threads[0]
        )
        self._thread = threads[1]
        self._pending = Assessment(
            action=np.full(action_size, np.nan), novelty=math.nan, risk=math.nan, is_pending=True
        )
        self._scoring: Future[Assessment] | None = None
        self._newest: Assessment | None = None
        self._step, self._scoring_step, self._newest_step = 0, -1, -1
        self._is_driven = self._is_correcting = False

    def assess(self, percept: Percept) -> Assessment:
        # Give the policy at least a quarter of a period, even if the environment used it all.
        patience_s = max(self._clock.left_s(), self._clock.period_s / 4)
        until = time.monotonic() + (_DRIVEN_PATIENCE_S if self._is_driven else patience_s)
        if not (self._lab and self._player):
            scores = self._scores(lambda: self._pilot.assess(self._seen(percept)), until)
            is_usable = self._is_driven or self._newest_step == self._step
            return scores if scores and is_usable else self._pending
        lab, proposal = self._lab, self._player.propose(percept, until, self._is_driven)
        if not proposal:
            return self._pending
        if proposal.fault:
            return lab._judge(proposal, percept)
        proposal = lab._capped(proposal)  # Here, since the cap calls the lab's `hold`.
        if not (scores := self._scores(lambda: lab._judge(proposal, self._seen(percept)), until)):
            return self._pending
        self._is_correcting = not np.array_equal(scores.action, scores.proposed_action)
        action = scores.action if self._is_correcting else proposal.action
        return replace(scores, action=action, uncorrected=proposal.action)

    def note_switch(self) -> bool:
        if self._player:
            self._player.reset()
        self._step += 1
        self._scoring = self._newest = None
        self._is_driven = self._is_correcting = False
        return True

    def note_step(self, was_supervised: bool) -> None:
        if self._player:
            self._player.advance(was_followed=not (was_supervised or self._is_correcting))
        self._step += 1
        self._is_driven = was_supervised

    def _seen(self, percept: Percept) -> Percept:
        if not (self._see and percept.readings):
            return percept
        return replace(percept, observation=self._see(percept.readings))

    def _scores(self, score: Callable[[], Assessment], until: float) -> Assessment | None:
        self._collect(0)
        if not self._scoring and self._newest_step != self._step:
            self._scoring, self._scoring_step = self._thread.submit(score), self._step
        if self._scoring_step == self._step:
            self._collect(until)
        return self._newest

    def _collect(self, until: float) -> None:
        if self._scoring and _is_done(self._scoring, until):
            self._newest, self._newest_step = self._scoring.result(), self._scoring_step
            self._scoring = None


def _is_done(future: Future[Any], until: float) -> bool:
    wait([future], max(0.0, until - time.monotonic()))
    return future.done()
