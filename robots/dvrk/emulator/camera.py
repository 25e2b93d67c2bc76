"""Moves the cable scene with the emulated tool, and publishes pictures of it."""

import asyncio
import base64
import math
from collections import defaultdict, deque

import numpy as np

from robots.dvrk.emulator.dialect import Message
from robots.dvrk.emulator.graph import Graph
from robots.pictures import to_jpeg
from robots.sim.cable_model import CABLE_RADIUS_M
from robots.sim.cable_scene import CableScene
from thrifty.arrays import Floats, Image

WIDTH, HEIGHT = 512, 384
ROW_PADDING = 8  # [bytes]. Some drivers align their rows.
FRAME_S = 0.1
STILL_M = 1e-5
DRIVER_BUFFERS = 2
RAW = "/camera/image_raw"
COMPRESSED = "/camera/image_raw/compressed"
ZIVID = "/color/image_color"
TRIGGER = "/capture_2d"


class Camera:
    """Publishes pictures of the cable scene, as a stream or on each trigger."""

    def __init__(self, graph: Graph, is_triggered: bool, seed: int | None) -> None:
        self.scene = CableScene()
        self.is_frozen = False
        self.is_repeating = False  # A hung driver sends what its buffers hold, with the old stamps.
        self._sent: dict[str, deque[Message]] = defaultdict(lambda: deque(maxlen=DRIVER_BUFFERS))
        self.tool: Floats | None = None  # Where the scene's tool should be, on the table's axes.
        self._graph = graph
        self._rng = np.random.default_rng(seed)
        self._is_triggered = is_triggered
        self._is_due = not is_triggered
        self._needs_new_cable = False
        self.scene.lay_out(self._rng)
        self._pixels = self.scene.picture("main", WIDTH, HEIGHT)
        if is_triggered:
            graph.stream(ZIVID, "sensor_msgs/Image")
            graph.services[TRIGGER] = self._trigger
        else:
            graph.stream(RAW, "sensor_msgs/Image")
            graph.stream(COMPRESSED, "sensor_msgs/CompressedImage")

    def lay_out_cable(self) -> None:
        self._needs_new_cable = True

    async def run(self) -> None:
        while True:
            is_due, self._is_due = self._is_due, not self._is_triggered
            await asyncio.gather(asyncio.to_thread(self._follow_tool), asyncio.sleep(FRAME_S))
            for topic in (RAW, COMPRESSED, ZIVID):
                if is_due and not self.is_frozen and self._graph.is_wanted(topic):
                    self._graph.publish(topic, self._next_image(topic))

    def _next_image(self, topic: str) -> Message:
        sent = self._sent[topic]
        if self.is_repeating and sent:
            sent.rotate()
        else:
            header = {"header": self._graph.dialect.header("camera")}
            sent.append(header | _encoded(self._pixels, topic))
        return sent[-1]

    def _follow_tool(self) -> None:
        if self.tool is None:
            return
        tool = np.maximum(self.tool, (-math.inf, -math.inf, CABLE_RADIUS_M))  # Not into the table.
        if self._needs_new_cable:
            self._needs_new_cable = False
            self.scene.lay_out(self._rng, tool)
        elif math.dist(tool, self.scene.tool) > STILL_M:
            self.scene.move(tool)
        else:
            return
        self._pixels = self.scene.picture("main", WIDTH, HEIGHT)

    def _trigger(self, _: Message) -> Message:
        self._is_due = True
        return {"success": True, "message": ""} if self._graph.dialect.ros == 2 else {}


def _encoded(pixels: Image, topic: str) -> Message:
    if topic == COMPRESSED:
        return {"format": "jpeg", "data": base64.b64encode(to_jpeg(pixels)).decode()}
    if topic == ZIVID:
        encoding, pixels = "rgba8", np.dstack([pixels, np.full_like(pixels[..., 0], 255)])
    else:
        encoding, pixels = "bgr8", pixels[..., ::-1]
    rows = np.pad(pixels.reshape(HEIGHT, -1), ((0, 0), (0, ROW_PADDING)))
    shape = {"height": HEIGHT, "width": WIDTH, "step": rows.shape[1], "is_bigendian": 0}
    return shape | {"encoding": encoding, "data": base64.b64encode(rows.tobytes()).decode()}
