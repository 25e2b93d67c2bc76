"""The benchmark's robot. Its cameras replay footage, and paint into it which keys moved it.

Along the top of each picture runs a row of black and white squares. The left half is the picture's
number, and the right half has one square for each key.
"""

import json
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from benchmarks.camera_rig import (
    CAMERAS,
    SHAPE,
    CameraRig,
    Footage,
    join_until_interrupted,
)
from robots import protocol
from robots.agent._sender import Sender
from robots.agent._streamer import Streamer
from robots.agent.link import Link
from thrifty.arrays import Image

SQUARE_PX = 16
SQUARES = SHAPE[1] // SQUARE_PX
NUMBER_SQUARES = SQUARES // 2


def keys_of(action: Iterable[float]) -> int:
    """Return a bit for each side of each axis, which is set if the action pushes that way."""
    return sum(
        1 << 2 * axis + int(push > 0) for axis, push in enumerate(action) if abs(push) > 1e-6
    )


def picture_of(footage: Footage, camera: int, number: int, keys: int) -> Image:
    picture = footage.picture(camera, number)
    bits = (keys >> np.arange(SQUARES - NUMBER_SQUARES) & 1).repeat(SQUARE_PX)
    picture[:SQUARE_PX, NUMBER_SQUARES * SQUARE_PX :] = 255 * bits[:, None]
    return picture


def read_squares(picture: Image) -> tuple[int, int]:
    """Return the number and the keys of a picture at its full size."""
    is_white = picture[SQUARE_PX // 2, SQUARE_PX // 2 :: SQUARE_PX, 1] > 127
    keys, number = divmod(int(is_white @ 2 ** np.arange(SQUARES)), 2**NUMBER_SQUARES)
    return number, keys


class KeyedRig(gymnasium.Env[Any, Any]):
    observation_space, action_space = CameraRig.observation_space, CameraRig.action_space

    def __init__(self, footage: Path) -> None:
        self._footage = Footage(footage)
        self._joints = np.zeros(6, np.float32)
        self.steps: list[tuple[float, int]] = []  # When each began, and its keys.

    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        return self._observe(0), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.steps.append((time.time(), keys := keys_of(action)))
        self._joints = np.clip(self._joints + action, -9, 9).astype(np.float32)
        return self._observe(keys), 0.0, False, False, {}

    def _observe(self, keys: int) -> dict[str, Any]:
        pictures = (
            picture_of(self._footage, n, len(self.steps), keys) for n in range(len(CAMERAS))
        )
        return dict(zip(CAMERAS, pictures, strict=True)) | {"joints": self._joints}


def run_robot(url: str, token: str, folder: Path, footage: Path, horizon: int) -> None:
    """Work until Ctrl-C, and then write when each stage was passed to `robot.json`."""
    os.setsid()  # As if it had been started in a terminal of its own.
    marks: dict[str, list[tuple[float, Any]]] = defaultdict(list)

    def mark(owner: type, method: str, what: Callable[..., Any]) -> None:
        def marked(self: Any, *arguments: Any) -> Any:
            marks[method].append((time.time(), what(*arguments)))
            return original(self, *arguments)

        original = getattr(owner, method)
        setattr(owner, method, marked)

    mark(Link, "_receive", lambda _, message: keys_of(getattr(message, "action", ())))
    mark(Streamer, "show", lambda capture: capture.view.step)
    mark(Sender, "send_frame", lambda frame, _: protocol.unpack_frame(frame)[0].step)
    rig = KeyedRig(footage)
    join_until_interrupted(rig, url, token, folder, horizon=horizon, real_time=True)
    (folder / "robot.json").write_text(json.dumps({"step": rig.steps, **marks}))
