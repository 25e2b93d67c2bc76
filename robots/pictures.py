"""Camera pictures as JPEG."""

import simplejpeg

from robots.tasks.spec import Task
from thrifty.arrays import Floats, Image

JPEG_QUALITY = 80
RECORDED_SHRINK = 4 / 3


def to_jpeg(pixels: Image) -> bytes:
    jpeg: bytes = simplejpeg.encode_jpeg(pixels, JPEG_QUALITY, colorsubsampling="420")
    return jpeg


def recorded_picture(task: Task, observation: Floats) -> bytes:
    """What the main camera saw at an observation, a little smaller."""
    camera = task.cameras[0]
    width, height = round(camera.width / RECORDED_SHRINK), round(camera.height / RECORDED_SHRINK)
    return to_jpeg(task.draw(observation, camera.name, width, height))
