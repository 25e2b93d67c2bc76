"""Reads a ROS camera, streaming or triggered, as square RGB pictures."""

import base64
import io
import threading
import time
from collections import deque

import numpy as np
import PIL.Image

from robots.dvrk.profile import Crop, Profile
from robots.dvrk.rosbridge import Message, Rosbridge, RosError, stamp_of
from robots.dvrk.topics import camera_topic
from thrifty.arrays import Image

IMAGE_EVERY_MS = 100
REMEMBERED_IMAGES = 100  # More than a driver has buffers.
# Bytes in a pixel, and which of them are red, green and blue.
ENCODINGS = {
    "rgb8": (3, [0, 1, 2]),
    "bgr8": (3, [2, 1, 0]),
    "rgba8": (4, [0, 1, 2]),
    "bgra8": (4, [2, 1, 0]),
    "mono8": (1, [0, 0, 0]),
}


class RosCamera:
    """Subscribes to a camera. Give it its own connection, so that no image delays a pose."""

    def __init__(self, ros: Rosbridge, profile: Profile) -> None:
        self._ros = ros
        self._setup = profile.camera
        self._stale_s = profile.limits.stale_image_s
        self._arrived = threading.Condition()
        self._newest: Message | None = None
        self._count = 0
        self._seen: deque[object] = deque(maxlen=REMEMBERED_IMAGES)
        self._received_at = time.monotonic()
        ros.subscribe(camera_topic(profile), self._receive, IMAGE_EVERY_MS)

    def fault(self) -> str | None:
        """Return why a streaming camera is unusable, or None. `capture` checks a triggered one."""
        is_stale = time.monotonic() - self._received_at > self._stale_s
        return self._staleness if is_stale and not self._setup.trigger else None

    def capture(self) -> Image:
        """Return a picture that was taken after this call began, or raise `RosError`."""
        count = self._count
        if trigger := self._setup.trigger:
            reply = self._ros.call(trigger, self._stale_s)
            if reply.get("success") is False:  # ROS 1 drivers have no such field.
                raise RosError(f"{trigger} took no picture: {reply.get('message')!s:.120}")
        else:
            count += 1  # The next one may be on its way already.
        with self._arrived:
            while self._count <= count:
                if not self._arrived.wait(self._stale_s):
                    raise RosError(self._staleness)
        return self.newest()

    def newest(self) -> Image:
        if not (message := self._newest):
            raise RosError(self._staleness)
        try:
            return cropped(decode_image(message), self._setup.crop)
        except (OSError, LookupError, TypeError, ValueError) as error:
            raise RosError(f"Cannot use the image on {self._setup.topic}: {error}.") from error

    @property
    def _staleness(self) -> str:
        return f"The image on {self._setup.topic} is stale."

    def _receive(self, message: Message) -> None:
        stamp = stamp_of(message)
        # A driver that has hung may send its last images for ever. Some set no stamp at all,
        # but a sensor's noise makes each real image differ from the last.
        identity = stamp if any(stamp) else hash(message["data"])
        if identity in self._seen:
            return
        self._seen.append(identity)
        with self._arrived:
            self._newest, self._received_at = message, time.monotonic()
            self._count += 1
            self._arrived.notify_all()


def decode_image(message: Message) -> Image:
    """Convert a sensor_msgs/Image or CompressedImage to RGB bytes (H, W, 3)."""
    data = base64.b64decode(message["data"])
    if "format" in message:
        return np.array(PIL.Image.open(io.BytesIO(data), formats=("JPEG", "PNG")).convert("RGB"))
    if message["encoding"] not in ENCODINGS:
        raise ValueError(f"it is {message['encoding']:.20}, not one of {', '.join(ENCODINGS)}")
    depth, channels = ENCODINGS[message["encoding"]]
    height, width = message["height"], message["width"]
    rows = np.frombuffer(data, np.uint8).reshape(height, message["step"])  # Rows may be padded.
    return rows[:, : width * depth].reshape(height, width, depth)[..., channels]


def cropped(pixels: Image, crop: Crop | None) -> Image:
    """Cut a square out of a picture: `crop`, or else the largest one in the middle."""
    height, width, _ = pixels.shape
    size = min(height, width)
    crop = crop or Crop(left=(width - size) // 2, top=(height - size) // 2, size=size)
    if crop.left + crop.size > width or crop.top + crop.size > height or not crop.size:
        raise ValueError(f"the crop does not fit its {width} × {height} pixels")
    rows, columns = slice(crop.top, crop.top + crop.size), slice(crop.left, crop.left + crop.size)
    return np.ascontiguousarray(pixels[rows, columns])
