"""Passes a real-time robot's H.264 on to one viewer, without decoding it.

Each frame builds on the one before. So a viewer gets an unbroken run that begins with a key frame.
If they fall behind, the run ends, and a new one begins once their link has emptied.
"""

import math
import time
from collections.abc import Callable
from itertools import count

from robots._flow import MOST_FRAMES, SLACK_S
from robots.protocol import Stream, Video
from thriftyweb.fleet.live.hub_messages import VideoWant
from thriftyweb.fleet.live.outbox import Outbox

BEHIND_S = 0.3  # Beyond a bare round trip.
ASK_AGAIN_S = 0.5
FAR_S = 0.05  # A viewer with a longer round trip does not begin at the best level.
_requests = count()


class VideoFeed:
    def __init__(self, outbox: Outbox, robot: int) -> None:
        self.robot = robot
        self.want: VideoWant | None = None
        self._outbox = outbox
        self._last: Video | None = None  # Of the present run.
        self._asked_at = -math.inf
        if outbox.pace.round_trip_s > FAR_S:
            outbox.ladder.level = max(outbox.ladder.level, 1)

    def aim(self, is_driving: bool) -> None:
        """Want the stream that suits the viewer now."""
        stream = Stream(level=self._outbox.ladder.level, is_for_driver=is_driving)
        if not self.want or self.want.stream != stream:
            self._ask(stream)

    def offer(self, video: Video, packed: Callable[[], bytes]) -> bool:
        """Send the frame if the viewer can decode it and keep up. Return whether it was sent."""
        assert self.want
        last, now = self._last, time.monotonic()
        follows = last and (last.stream, last.number + 1) == (video.stream, video.number)
        if not follows and video.stream != self.want.stream:
            return False
        window = self._outbox.windows[self.robot]
        if window.overdue_s(now) > (BEHIND_S if last else SLACK_S) or len(window) >= MOST_FRAMES:
            if last:
                self._outbox.ladder.lower(now)
            self._last, self._asked_at = None, -math.inf
            return False
        if not (follows or video.is_key):
            if now - self._asked_at > ASK_AGAIN_S:
                self._ask(video.stream)
            return False
        self._last = video
        self._outbox.put_video(self.robot, packed())
        return True

    def _ask(self, stream: Stream) -> None:
        self.want = VideoWant(robot=self.robot, stream=stream, request=next(_requests))
        self._asked_at = time.monotonic()
