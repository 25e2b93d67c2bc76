"""Camera pictures: converted, resized and as JPEG."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import PIL.Image
import simplejpeg

from robots.tasks.spec import Camera, NoPicturesError, Task
from thrifty.arrays import Image
from thrifty.episode import Episode
from thrifty.parts import Part
from thrifty.vision import IMAGE_SHAPE

JPEG_QUALITY = 80
RECORDED_SHRINK = 4 / 3

_HUES = 255
# Once round the colour wheel, from red through green and blue. The last row is black, for holes.
_DEPTH_COLOURS = np.zeros((_HUES + 1, 3), np.uint8)
_DEPTH_COLOURS[:-1] = 40 + 215 * np.cos(np.pi * (np.c_[:_HUES] / _HUES - np.r_[:3] / 3)) ** 2


def to_jpeg(pixels: Image) -> bytes:
    jpeg: bytes = simplejpeg.encode_jpeg(pixels, JPEG_QUALITY, colorsubsampling="420")
    return jpeg


def resized(pixels: Image, width: int, height: int, is_smooth: bool = False) -> Image:
    """Smaller by averaging. Larger, its pixels are left square unless it `is_smooth`."""
    method = PIL.Image.Resampling.BILINEAR if is_smooth else PIL.Image.Resampling.BOX
    return np.array(PIL.Image.fromarray(pixels).resize((width, height), method))


def fitted(pixels: Image, width: int, height: int) -> Image:
    """As large as fits, in its own proportions."""
    rows, columns, _ = pixels.shape
    scale = min(width / columns, height / rows)
    return resized(pixels, max(1, round(scale * columns)), max(1, round(scale * rows)))


def as_rgb(picture: Any) -> Image:
    """From grey or colour, with its channels first or last, in bytes or in floats up to 1."""
    pixels = np.atleast_3d(picture)
    if pixels.shape[0] < pixels.shape[2] and pixels.shape[0] <= 4 < pixels.shape[2]:
        pixels = pixels.transpose(1, 2, 0)
    if pixels.dtype != np.uint8:
        is_share = pixels.dtype.kind == "f" and pixels.max() <= 1
        pixels = np.clip(np.rint(pixels * (255 if is_share else 1)), 0, 255).astype(np.uint8)
    return np.ascontiguousarray(pixels[..., [0, 1, 2] if pixels.shape[2] >= 3 else [0, 0, 0]])


def as_display(part: Part, picture: Any) -> Image:
    """Return one picture of a colour or depth part as RGB, at its own size, for a person to see.

    Depth goes once round the colour wheel for each factor of ten, so a distance has the same colour
    in every frame, whether it is in metres or millimetres. Zero, NaN and infinity are black.
    """
    if part.kind != "depth":
        return np.ascontiguousarray(picture)
    with np.errstate(all="ignore"):
        decades = np.log10(np.abs(np.asarray(picture, np.float32)))
        hues = np.where(np.isfinite(decades), (decades - np.floor(decades)) * (_HUES - 0.01), _HUES)
    return _DEPTH_COLOURS.take(hues.astype(np.uint8), axis=0)


def as_policy_image(picture: Any) -> Image:
    height, width, _ = IMAGE_SHAPE
    return resized(as_rgb(picture), width, height)


def draw_image(observation: Image, camera: str, width: int, height: int) -> Image:
    """The `draw` of a task that is seen through a camera."""
    return fitted(observation, width, height)


def recorded_size(camera: Camera) -> tuple[int, int]:
    """A little smaller than live."""
    return round(camera.width / RECORDED_SHRINK), round(camera.height / RECORDED_SHRINK)


def film(task: Task, episode: Episode) -> Iterator[Image]:
    """The main camera's view before each step, and where it is known, after the last."""
    camera, size = task.cameras[0].name, recorded_size(task.cameras[0])
    if task.film:
        return task.film(episode, *size)
    if not (draw := task.draw):
        raise NoPicturesError(f"{task.name} has no simulator here to draw it with.")
    final = [] if episode.final_observation is None else [episode.final_observation]
    return (draw(observation, camera, *size) for observation in (*episode.observations, *final))
