"""Camera pictures, resized and as JPEG."""

import numpy as np
import PIL.Image
import simplejpeg

from robots.tasks.spec import Task
from thrifty.arrays import Image, Observations

JPEG_QUALITY = 80
RECORDED_SHRINK = 4 / 3


def to_jpeg(pixels: Image) -> bytes:
    jpeg: bytes = simplejpeg.encode_jpeg(pixels, JPEG_QUALITY, colorsubsampling="420")
    return jpeg


def resized(pixels: Image, width: int, height: int, is_smooth: bool = False) -> Image:
    """Smaller by averaging. Larger, its pixels are left square unless it `is_smooth`."""
    method = PIL.Image.Resampling.BILINEAR if is_smooth else PIL.Image.Resampling.BOX
    return np.array(PIL.Image.fromarray(pixels).resize((width, height), method))


def recorded_picture(task: Task, observation: Observations) -> bytes:
    """What the main camera saw at an observation, a little smaller."""
    camera = task.cameras[0]
    width, height = round(camera.width / RECORDED_SHRINK), round(camera.height / RECORDED_SHRINK)
    return to_jpeg(task.draw(observation, camera.name, width, height))
