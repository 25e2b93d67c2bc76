"""Replays the last seconds before a robot asked for help or was taken over.

Pictures that a simulator can draw again are drawn only when someone asks for the replay. Others are
kept as JPEG, so each moment takes no more memory than one frame.
"""

import dataclasses
import logging
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from robots.agent.link import Link
from robots.agent.screen import Screen, view_of
from robots.pictures import squeezed, to_jpeg
from robots.protocol import MAX_FRAME_BYTES, MAX_VIEW_BYTES, Moment, pack_frame
from thrifty.supervisor import Situation

logger = logging.getLogger(__name__)

STEPS = 32  # Four seconds at the usual pace.
_INTERVAL_S = 0.1  # A quicker robot's pictures are not kept at every step.
_NARROW_BYTES = 100_000
_BLACK = to_jpeg(np.zeros((12, 16, 3), np.uint8))


class _Still(NamedTuple):
    situation: Situation  # Without its readings, which may be large.
    time_s: float
    jpegs: dict[str, bytes]  # By camera.


class Flashback:
    """Remembers a robot's recent steps, and sends them as a replay when a supervisor asks."""

    def __init__(self, link: Link, screen: Screen) -> None:
        self._link = link
        self._screen = screen
        self._newest: Situation | None = None
        self._recent: deque[_Still] = deque(maxlen=STEPS)
        self._kept: tuple[_Still, ...] = ()
        self._thread = ThreadPoolExecutor(1, "flashback")
        self._sending: Future[None] | None = None
        self._drawn: tuple[tuple[_Still, ...], bytes] = ((), b"")
        link.on_replay = self._start_sending

    def note(self, situation: Situation) -> None:
        if situation is self._newest:
            return
        if self._newest and situation.step <= self._newest.step:
            self._recent.clear()  # A new episode.
        self._newest = situation
        is_due = not self._recent or time.monotonic() - self._recent[-1].time_s >= _INTERVAL_S
        if is_due or (self._screen._redraws_all and not self._screen.stamp):
            self._add(situation)

    def keep(self) -> None:
        """Save the recent steps as the replay. Call this when the robot stops working alone."""
        if self._newest and self._recent[-1].situation.step != self._newest.step:
            self._add(self._newest)
        self._kept = tuple(self._recent)

    def _add(self, situation: Situation) -> None:
        now, light = time.monotonic(), dataclasses.replace(situation, readings=None)
        self._recent.append(_Still(light, now, self._screen._pictures_to_keep(situation)))

    def _start_sending(self) -> None:
        if self._kept and (not self._sending or self._sending.done()):
            self._sending = self._thread.submit(self._send, self._kept)

    def _send(self, stills: tuple[_Still, ...]) -> None:
        try:
            # Draw each replay only once, so that onlookers cannot slow the driver's pictures down.
            if self._drawn[0] is not stills:
                self._drawn = stills, self._draw(stills)
            self._link.send(self._drawn[1])
        except Exception:
            logger.exception("Cannot draw the replay.")

    def _most_bytes(self) -> int:
        """Return the replay's size limit, which is lower if it would delay live video."""
        sender = self._link._sender if self._screen.stamp else None
        level = sender.floor(is_for_driver=True) if sender else 0
        return _NARROW_BYTES if level else MAX_FRAME_BYTES - MAX_VIEW_BYTES

    def _draw(self, stills: tuple[_Still, ...]) -> bytes:
        if streamer := self._screen._streamer:
            streamer.wait_until_kept()
        drawn = [self._screen._redrawn(each.situation) | each.jpegs for each in stills]
        cameras = self._screen._best_covered(drawn)
        moments, pictures, share = [], [], self._most_bytes() // len(stills)
        for (situation, time_s, _), jpegs in zip(stills, drawn, strict=True):
            if not cameras or cameras[0] not in jpegs:
                continue
            each = squeezed([jpegs.get(name, _BLACK) for name in cameras], share)
            pictures.append(b"".join(each))
            moments.append(
                Moment(
                    step=situation.step,
                    novelty=situation.assessment.novelty,
                    risk=situation.assessment.risk,
                    time_s=time_s - stills[-1].time_s,
                    pictures=tuple(map(len, each)),
                )
            )
        view = view_of(stills[-1].situation)
        return pack_frame(replace(view, replay=tuple(moments), replay_cameras=cameras), pictures)
