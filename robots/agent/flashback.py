"""The last seconds before a robot stopped working alone. Drawn only if someone asks to see them."""

import logging
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

from msgspec.structs import replace

from robots.agent.link import Link
from robots.agent.screen import Screen, view_of
from robots.protocol import Moment, pack_frame
from thrifty.supervisor import Situation

logger = logging.getLogger(__name__)

STEPS = 32  # Four seconds at the usual pace.


class Flashback:
    def __init__(self, link: Link, screen: Screen) -> None:
        self._link = link
        self._screen = screen
        self._recent: deque[Situation] = deque(maxlen=STEPS)
        self._kept: tuple[Situation, ...] = ()
        self._painter = ThreadPoolExecutor(1, "flashback")
        self._sending: Future[None] | None = None
        self._drawn: tuple[tuple[Situation, ...], bytes] = ((), b"")
        link.on_replay = self._start_sending

    def note(self, situation: Situation) -> None:
        if self._recent and situation.step <= self._recent[-1].step:
            if situation is self._recent[-1]:
                return
            self._recent.clear()  # A new episode.
        self._recent.append(situation)

    def keep(self) -> None:
        """Control has just left the robot."""
        self._kept = tuple(self._recent)

    def _start_sending(self) -> None:
        if self._kept and self._screen.can_redraw and (not self._sending or self._sending.done()):
            self._sending = self._painter.submit(self._send, self._kept)

    def _send(self, situations: tuple[Situation, ...]) -> None:
        try:
            # Once only, so that onlookers cannot slow the driver's pictures down.
            if self._drawn[0] is not situations:
                self._drawn = situations, self._draw(situations)
            self._link.send(self._drawn[1])
        except Exception:
            logger.exception("Cannot draw the replay.")

    def _draw(self, situations: tuple[Situation, ...]) -> bytes:
        pictures = list(map(self._screen.redraw, situations))
        moments = tuple(
            Moment(step=each.step, novelty=each.assessment.novelty, risk=each.assessment.risk)
            for each in situations
        )
        return pack_frame(replace(view_of(situations[-1]), replay=moments), pictures)
