"""A made-up robot whose two cameras run at 30 Hz by themselves, as real ones do.

Each picture is a frame of footage from the simulator, with fresh sensor noise and its own number.
"""

import math
import os
import signal
import time
from array import array
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict

import robots
from thrifty.arrays import Image

TASK = "dataset:rig"
RATE_HZ = 30
CAMERAS = ("front", "wrist")
SHAPE = (480, 640, 3)
BUFFERS = 4  # As OpenCV asks of a camera's driver. A picture that waits for longer is lost.
NOISE = 3  # The standard deviation, of 255.
FOOTAGE_FRAMES = 90

_PICTURE_BYTES = math.prod(SHAPE)
FOOTAGE_BYTES = FOOTAGE_FRAMES * len(CAMERAS) * _PICTURE_BYTES
_BITS, _BIT_PX = 20, 16


def render_footage(path: Path) -> None:
    """Record an arm that never rests, so that the wrist camera's whole picture moves."""
    env: Any = robots.make("robosuite:PickPlace:Panda")
    with closing(env), path.open("wb") as file:
        env.reset(seed=0)
        for frame in range(FOOTAGE_FRAMES):
            env.step(0.4 * np.sin(frame / 8 + np.arange(env.action_space.shape[0])))
            for name in ("main", "wrist"):
                picture = env.render_camera(name, SHAPE[1], SHAPE[0])
                file.write(np.clip(picture, 4 * NOISE, 255 - 4 * NOISE).tobytes())


def join_until_interrupted(
    rig: gymnasium.Env[Any, Any], url: str, token: str, folder: Path, **options: Any
) -> None:
    """Run a rig as a robot of `TASK`, with its journals in `folder`, until it is sent SIGINT."""
    os.environ["THRIFTY_HOME"] = str(folder / "robot")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    with suppress(KeyboardInterrupt):
        robots.join(rig, TASK, url, token=token, rate_hz=RATE_HZ, action_kinds="change", **options)


class Footage:
    """Plays forwards and backwards in turn. It stays on the disk, out of the robot's memory."""

    def __init__(self, path: Path) -> None:
        self._path = path
        noise = np.random.default_rng(0).standard_normal(2 * _PICTURE_BYTES, np.float32)
        self._noise = np.rint(NOISE * noise.clip(-4, 4)).astype(np.int8).view(np.uint8)

    def picture(self, camera: int, number: int, is_noisy: bool = True) -> Image:
        last = FOOTAGE_FRAMES - 1
        frame = last - abs(number % (2 * last) - last)
        offset = (frame * len(CAMERAS) + camera) * _PICTURE_BYTES
        pixels = np.fromfile(self._path, np.uint8, _PICTURE_BYTES, offset=offset)
        if is_noisy:
            start = np.random.default_rng([camera, number]).integers(_PICTURE_BYTES)
            pixels += self._noise[start : start + _PICTURE_BYTES]
        picture = pixels.reshape(SHAPE)
        bits = (number >> np.arange(_BITS) & 1).repeat(_BIT_PX)
        picture[:_BIT_PX, : len(bits)] = 255 * bits[:, None]
        return picture


def number_of(picture: Image) -> int:
    """Read the number that the camera gave a picture."""
    middles = picture[_BIT_PX // 2, _BIT_PX // 2 :: _BIT_PX, 0][:_BITS]
    return int((middles > 127) @ 2 ** np.arange(_BITS))


class CameraRig(gymnasium.Env[Any, Any]):
    """A step waits for the next pictures, unless they are in the cameras' buffers already."""

    observation_space = Dict(
        {name: Box(0, 255, SHAPE, np.uint8) for name in CAMERAS} | {"joints": Box(-9, 9, (6,))}
    )
    action_space = Box(-0.01, 0.01, (6,))

    def __init__(self, footage: Path) -> None:
        self._footage = Footage(footage)
        self.busy_s = array("d")  # From each observation until the action that answers it.

    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        self._joints, self._number = np.zeros(6, np.float32), 0
        self._began_at: float | None = None
        return self._observe(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        now = time.perf_counter()
        if self._began_at is None:  # The cameras start with the driver's first key.
            self._began_at = now
        else:
            self.busy_s.append(now - self._observed_at)
        newest = int((now - self._began_at) * RATE_HZ)
        self._number = max(self._number + 1, newest - BUFFERS + 1)
        time.sleep(max(0, self._began_at + self._number / RATE_HZ - now))
        self._joints += action
        return self._observe(), 0.0, False, False, {}

    def _observe(self) -> dict[str, Any]:
        pictures = {name: self._footage.picture(n, self._number) for n, name in enumerate(CAMERAS)}
        self._observed_at = time.perf_counter()
        return pictures | {"joints": self._joints}
