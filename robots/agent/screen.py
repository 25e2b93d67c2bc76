"""Sends a robot's view and pictures to those who watch it. Nothing is drawn if nobody does."""

import math
import threading
import time
from collections.abc import Callable
from uuid import UUID

from msgspec.structs import replace

from robots._text import one_line
from robots.agent._streamer import THUMBNAIL_INTERVAL_S as THUMBNAIL_INTERVAL_S
from robots.agent._streamer import THUMBNAIL_SHRINK as THUMBNAIL_SHRINK
from robots.agent._streamer import Capture, Picture, Streamer
from robots.agent.link import Link, Orders
from robots.pictures import RECORDED_SHRINK, preview, recorded_size, squeezed, to_jpeg
from robots.protocol import (
    MAX_CAUSE_CHARACTERS,
    MAX_FRAME_BYTES,
    MAX_VIEW_BYTES,
    Act,
    Detail,
    Release,
    View,
    pack_frame,
)
from robots.tasks.spec import Camera, Draw, HasCameras, Task
from robots.tasks.steering import Steering
from thrifty.arrays import Image
from thrifty.episode import MAX_SENTENCE_CHARACTERS, Outcome
from thrifty.parts import picture_parts
from thrifty.supervisor import Situation

LIVE_INTERVAL_S = 0.1  # Between the full pictures of a real robot that is still.
_LIVE_PIXELS = 6 * 640 * 480  # In one frame. With more, all cameras are scaled down alike.


class Screen:
    """Draws and sends a robot's frames, in as much detail as the server asks for."""

    def __init__(
        self,
        link: Link,
        task: Task,
        cameras: HasCameras,
        steering: Steering | None = None,
        is_live: bool = False,
    ) -> None:
        """With `is_live`, the scene is real, so it can change while the robot is still."""
        self.steering = steering
        self._is_live = is_live
        self._link = link
        self._task = task
        self._cameras = cameras
        self._shown_at = 0.0
        self._view: View | None = None
        self._in_order = threading.Lock()
        self._redraw_state: Draw | None = getattr(cameras, "redraw", None)
        self.can_redraw = bool(task.draw or self._redraw_state)
        self._parts = {part.name: part for part in picture_parts(task.parts)}
        self._redrawable = [camera for camera in task.cameras if self._is_redrawable(camera)]
        self._redraws_all = len(self._redrawable) == len(task.cameras)
        # A step, and its pictures for a replay.
        self._kept: tuple[int, dict[str, bytes]] = (-1, {})
        self._working: set[str] = set()  # The cameras that have given a picture.
        pixels = sum(camera.width * camera.height for camera in task.cameras)
        self._shrink = max(1.0, math.sqrt(pixels / _LIVE_PIXELS))
        self._stamp: Callable[[View], View] | None = None
        self._streamer: Streamer | None = None
        self.is_demonstration = False
        self.sentence = ""  # Of the present episode. Empty stands for the task's goal.
        self._start_picture: bytes | None = None  # A failed start that a person is to restore.

    @property
    def stamp(self) -> Callable[[View], View] | None:
        """A real-time robot sets this, to add its tick and its `RealTime` to each view.

        From then on the caller only takes the pixels. Other threads encode and send them.
        """
        return self._stamp

    @stamp.setter
    def stamp(self, stamp: Callable[[View], View] | None) -> None:
        self._stamp = stamp
        if stamp and not self._streamer:
            self._link._go_real_time()
            self._streamer = Streamer(self._link)

    def glance(self, situation: Situation) -> None:
        """Show a step that the robot takes alone; thumbnails skip most of them."""
        if self._is_due():
            self.show(situation)

    def show(
        self, situation: Situation, lease: UUID | None = None, outcome: Outcome | None = None
    ) -> None:
        if self.steering and situation.observation.size:  # It is empty between episodes.
            situation = self.steering.as_keys(situation)
        with self._in_order:
            earlier = self._view
            self._view = replace(
                view_of(situation, lease, self.is_demonstration, outcome),
                sentence=self.sentence[:MAX_SENTENCE_CHARACTERS],
                takes_verdict=outcome is Outcome.UNMARKED if outcome else not self._task.is_judged,
            )
            # A real-time robot shows every tick, which is more than a thumbnail needs.
            if not self._streamer or self._is_due() or not earlier or earlier.outcome != outcome:
                self._send()

    def wait(self, seen: Orders, timeout_s: float | None = None) -> Act | Release | None:
        """Do as `Link.wait`, and keep a live picture fresh meanwhile.

        The pictures are taken on the caller's thread, since a lab's code may allow no other.
        """
        if not self._is_live or self._detail() in ("none", "numbers") or not self._view:
            return self._link.wait(seen, timeout_s)
        interval_s = LIVE_INTERVAL_S if self._detail() == "full" else THUMBNAIL_INTERVAL_S
        deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        while True:
            until = min(deadline, self._shown_at + interval_s)
            if self._streamer and deadline - max(until, time.monotonic()) < LIVE_INTERVAL_S:
                until = deadline  # A picture taken so near to the next tick could make it late.
            received = self._link.wait(seen, max(0, until - time.monotonic()))
            if received or self._link.orders is not seen or time.monotonic() >= deadline:
                return received
            self.refresh()

    def redraw(self, situation: Situation) -> bytes:
        """Return a JPEG of an earlier state, from the main camera."""
        return self._redraw(situation, self._task.cameras[0])

    def refresh(self) -> None:
        """Show the last view with new pictures. A real scene changes while its robot is still."""
        with self._in_order:
            self._send()

    def _is_due(self) -> bool:
        directive = self._link.orders.directive
        if self._detail() == "full" or (self._streamer and directive and directive.lease):
            return True
        return time.monotonic() - self._shown_at >= THUMBNAIL_INTERVAL_S

    def _send(self) -> None:
        if self._view and (detail := self._detail()) != "none":
            self._shown_at = time.monotonic()
            start = self._start_picture
            view = replace(self._view, start_picture=len(self._task.cameras) if start else None)
            view = self.stamp(view) if self.stamp else view
            if self._streamer:
                self._streamer.show(self._capture(view, detail, start))
            else:
                self._link.show(pack_frame(view, self._pictures(detail, start)))

    def _capture(self, view: View, detail: Detail, start: bytes | None) -> Capture:
        assert self._streamer and self._view
        cameras = self._task.cameras
        if detail != "full":
            shown = cameras[:1] if detail == "thumbnail" else ()
            shrink = THUMBNAIL_SHRINK * self._shrink
            return Capture(view, detail, [self._take(camera, shrink) for camera in shown])
        pictures = {camera: self._take(camera, self._shrink) for camera in cameras}
        (step, kept), self._kept = self._kept, (-1, {})
        if self._view.step == step:
            wanted = {c.name: each for c, each in pictures.items() if c not in self._redrawable}
            self._streamer.keep(wanted, kept)
        return Capture(view, detail, list(pictures.values()), start)

    def _take(self, camera: Camera, shrink: float) -> Picture:
        """Take a picture: a real camera's at its own size, and a simulator's already shrunk."""
        width, height = size = _shrunk(camera, shrink)
        if part := self._parts.get(camera.name):
            height, width = part.shape[:2]
        elif self._is_live:
            width, height = camera.width, camera.height
        return Picture(self._render(camera, width, height).copy(), *size)

    def _detail(self) -> Detail:
        directive = self._link.orders.directive
        return directive.detail if directive else "none"

    def _pictures(self, detail: Detail, start: bytes | None) -> list[bytes]:
        cameras = self._task.cameras
        if detail == "thumbnail":
            return [self._picture(cameras[0], THUMBNAIL_SHRINK * self._shrink)]
        if detail != "full":
            return []
        jpegs = [self._picture(camera, self._shrink) for camera in cameras]
        jpegs = squeezed([*jpegs, start] if start else jpegs, MAX_FRAME_BYTES - MAX_VIEW_BYTES)
        step, kept = self._kept
        if self._view and self._view.step == step:
            for camera, jpeg in zip(cameras, jpegs, strict=False):
                if camera not in self._redrawable:
                    kept.setdefault(camera.name, jpeg)
        return jpegs

    def _picture(self, camera: Camera, shrink: float) -> bytes:
        return to_jpeg(self._render(camera, *_shrunk(camera, shrink)))

    def _render(self, camera: Camera, width: int, height: int) -> Image:
        pixels = self._cameras.render_camera(camera.name, width, height)
        if self._is_live and camera.name not in self._working and pixels.any():
            self._working.add(camera.name)
        return pixels

    def _main_picture(self, render: Callable[[str, int, int], Image]) -> bytes | None:
        """Return a JPEG from the main camera at its live size, or None if it gives only black."""
        camera = self._task.cameras[0]
        pixels = render(camera.name, *_shrunk(camera, self._shrink))
        return to_jpeg(pixels) if pixels.any() else None

    # The rest serves `Flashback`.

    def _pictures_to_keep(self, situation: Situation) -> dict[str, bytes]:
        """Return this step's pictures from the cameras that cannot be drawn again, by name.

        While someone watches every camera, the dictionary is filled when the step is shown, so
        that a driver waits for no second encoding.
        """
        jpegs: dict[str, bytes] = {}
        self._kept, detail = (situation.step, jpegs), self._detail()
        later: dict[str, Picture] = {}
        for camera in self._task.cameras:
            if detail == "full" or camera in self._redrawable:
                continue
            if situation.readings and (part := self._parts.get(camera.name)):
                width, height = (math.ceil(px / self._shrink) for px in recorded_size(camera))
                reading = situation.readings[part.name]
                if self._streamer:
                    later[camera.name] = Picture(reading.copy(), width, height, part)
                else:
                    jpegs[camera.name] = to_jpeg(preview(part, reading, width, height))
            # A failed render() holds a real robot, so one that has never worked is not tried.
            elif detail == "thumbnail" or camera.name in self._working:
                if self._streamer:
                    later[camera.name] = self._take(camera, RECORDED_SHRINK * self._shrink)
                else:
                    jpegs[camera.name] = self._picture(camera, RECORDED_SHRINK * self._shrink)
        if self._streamer:
            self._streamer.keep(later, jpegs)
        return jpegs

    def _redrawn(self, situation: Situation) -> dict[str, bytes]:
        return {camera.name: self._redraw(situation, camera) for camera in self._redrawable}

    def _best_covered(self, moments: list[dict[str, bytes]]) -> tuple[str, ...]:
        """Return the cameras by how many moments they saw, without those that missed most."""
        seen = {c.name: sum(c.name in each for each in moments) for c in self._task.cameras}
        enough = max(1, max(seen.values()) / 2)
        return tuple(sorted((n for n in seen if seen[n] >= enough), key=lambda n: -seen[n]))

    def _is_redrawable(self, camera: Camera) -> bool:
        if self._task.sees_images and not self._redraw_state:
            # Its `draw` gives the plain observation, whichever camera is named.
            return self.can_redraw and camera.name == "policy" and camera.name not in self._parts
        return self.can_redraw

    def _redraw(self, situation: Situation, camera: Camera) -> bytes:
        if draw := self._task.draw:
            return to_jpeg(draw(situation.observation, camera.name, *recorded_size(camera)))
        assert self._redraw_state
        return to_jpeg(
            self._redraw_state(situation.measurement, camera.name, *recorded_size(camera))
        )


def _shrunk(camera: Camera, shrink: float) -> tuple[int, int]:
    return max(1, int(camera.width / shrink)), max(1, int(camera.height / shrink))


def _fault_of(situation: Situation) -> str:
    """Return the policy's fault, without the characters that the wire or database refuse."""
    return one_line(situation.assessment.fault)[:MAX_CAUSE_CHARACTERS]


def view_of(
    situation: Situation,
    lease: UUID | None = None,
    is_demonstration: bool = False,
    outcome: Outcome | None = None,
) -> View:
    """Convert the episode loop's situation into the view that is sent with a frame."""
    assessment, thresholds = situation.assessment, situation.thresholds
    return View(
        step=situation.step,
        lease=lease,
        is_demonstration=is_demonstration,
        outcome=outcome,
        observation=situation.measurement.tolist(),
        last_action=None if situation.last_action is None else situation.last_action.tolist(),
        robot_action=assessment.action.tolist(),
        novelty=assessment.novelty,
        risk=assessment.risk,
        novelty_threshold=thresholds.ask_novelty if thresholds else None,
        risk_threshold=thresholds.ask_risk if thresholds else None,
        cede_risk_threshold=thresholds.cede_risk if thresholds else None,
        fault=_fault_of(situation),
    )
