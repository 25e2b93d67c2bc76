"""Shows the robot's situation to whoever is watching, and renders nothing for nobody."""

import math
import threading
import time
from uuid import UUID

from msgspec.structs import replace

from robots.agent.link import Link, Orders
from robots.pictures import recorded_size, to_jpeg
from robots.protocol import Act, Detail, Release, View, pack_frame
from robots.tasks.spec import Camera, Draw, HasCameras, Task
from robots.tasks.steering import Steering
from thrifty.episode import MAX_SENTENCE_CHARACTERS, Outcome
from thrifty.supervisor import Situation

THUMBNAIL_SHRINK = 2
THUMBNAIL_INTERVAL_S = 0.25  # While the robot works alone.
LIVE_INTERVAL_S = 0.1  # Between the full pictures of a real robot that is still.


class Screen:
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
        self.is_demonstration = False
        self.sentence = ""  # Of the present episode. Empty stands for the task's goal.

    def glance(self, situation: Situation) -> None:
        """Show a step that the robot takes alone; thumbnails skip most of them."""
        if self._detail() == "full" or time.monotonic() - self._shown_at >= THUMBNAIL_INTERVAL_S:
            self.show(situation)

    def show(
        self, situation: Situation, lease: UUID | None = None, outcome: Outcome | None = None
    ) -> None:
        if self.steering and situation.observation.size:  # It is empty between episodes.
            situation = self.steering.as_keys(situation)
        with self._in_order:
            self._view = replace(
                view_of(situation, lease, self.is_demonstration, outcome),
                has_replay=self.can_redraw,
                sentence=self.sentence[:MAX_SENTENCE_CHARACTERS],
                takes_verdict=outcome is Outcome.UNMARKED if outcome else not self._task.is_judged,
            )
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
            received = self._link.wait(seen, max(0, until - time.monotonic()))
            if received or self._link.orders is not seen or time.monotonic() >= deadline:
                return received
            self.refresh()

    def redraw(self, situation: Situation) -> bytes:
        """An earlier state, from the main camera."""
        camera = self._task.cameras[0]
        if draw := self._task.draw:
            return to_jpeg(draw(situation.observation, camera.name, *recorded_size(camera)))
        assert self._redraw_state
        return to_jpeg(
            self._redraw_state(situation.measurement, camera.name, *recorded_size(camera))
        )

    def refresh(self) -> None:
        """Show the last view with new pictures. A real scene changes while its robot is still."""
        with self._in_order:
            self._send()

    def _send(self) -> None:
        if self._view and (detail := self._detail()) != "none":
            self._shown_at = time.monotonic()
            self._link.show(pack_frame(self._view, self._pictures(detail)))

    def _detail(self) -> Detail:
        directive = self._link.orders.directive
        return directive.detail if directive else "none"

    def _pictures(self, detail: Detail) -> list[bytes]:
        if detail == "full":
            return [self._picture(camera) for camera in self._task.cameras]
        if detail == "thumbnail":
            return [self._picture(self._task.cameras[0], THUMBNAIL_SHRINK)]
        return []

    def _picture(self, camera: Camera, shrink: int = 1) -> bytes:
        width, height = camera.width // shrink, camera.height // shrink
        return to_jpeg(self._cameras.render_camera(camera.name, width, height))


def view_of(
    situation: Situation,
    lease: UUID | None = None,
    is_demonstration: bool = False,
    outcome: Outcome | None = None,
) -> View:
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
    )
