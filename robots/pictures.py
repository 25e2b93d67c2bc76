"""Converts, resizes and encodes camera pictures, and draws recorded episodes."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import PIL.Image
import simplejpeg
from numpy.typing import NDArray

from robots.tasks.spec import Camera, NoPicturesError, Task
from thrifty.arrays import Image
from thrifty.episode import Episode
from thrifty.parts import MAX_PICTURE_PX, Part, picture_parts
from thrifty.vision import IMAGE_SHAPE

JPEG_QUALITY = 80
RECORDED_SHRINK = 4 / 3

_HUES = 255
# Once round the colour wheel, from red through green and blue. The last row is black, for holes.
_DEPTH_COLOURS = np.zeros((_HUES + 1, 3), np.uint8)
_DEPTH_COLOURS[:-1] = 40 + 215 * np.cos(np.pi * (np.c_[:_HUES] / _HUES - np.r_[:3] / 3)) ** 2


def to_jpeg(pixels: Image) -> bytes:
    """Encode RGB bytes (H, W, 3) as a JPEG."""
    jpeg: bytes = simplejpeg.encode_jpeg(pixels, JPEG_QUALITY, colorsubsampling="420")
    return jpeg


def resized(pixels: Image, width: int, height: int, is_smooth: bool = False) -> Image:
    """Return a resized copy. Pixels stay square when enlarged, unless `is_smooth` is set."""
    if pixels.shape[:2] == (height, width):
        return pixels.copy()
    method = PIL.Image.Resampling.BILINEAR if is_smooth else PIL.Image.Resampling.BOX
    return np.array(PIL.Image.fromarray(pixels).resize((width, height), method))


def _resized_depth(depth: NDArray[Any], width: int, height: int) -> NDArray[Any]:
    """Take the nearest pixels, as an average of two depths would be a surface that is not there."""
    rows = np.arange(height) * depth.shape[0] // height
    return np.array(depth[rows][:, np.arange(width) * depth.shape[1] // width], order="C")


def fitted(pixels: Image, width: int, height: int) -> Image:
    """Return the picture scaled to the largest size that fits, in its own proportions."""
    rows, columns, _ = pixels.shape
    scale = min(width / columns, height / rows)
    return resized(pixels, max(1, round(scale * columns)), max(1, round(scale * rows)))


def _shrunk_to_fit(pixels: Image, width: int, height: int) -> Image:
    fits = len(pixels) <= height and pixels.shape[1] <= width
    return pixels if fits else fitted(pixels, width, height)


def as_rgb(picture: Any) -> Image:
    """Convert a picture to (H, W, 3) bytes.

    It may be grey or colour, have its channels first or last, and hold bytes or floats up to 1.
    """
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


def preview(part: Part, picture: Any, width: int, height: int) -> Image:
    """Return the picture as `as_display` does, scaled down if it does not fit this size."""
    if part.kind == "depth":  # Subsample first, because colouring takes time for each pixel.
        every = max(1, len(picture) // height, picture.shape[1] // width)
        picture = picture[::every, ::every]
    return _shrunk_to_fit(as_display(part, picture), width, height)


def squeezed(jpegs: list[bytes], most_bytes: int) -> list[bytes]:
    """Return the JPEGs, scaled down as far as it takes for all together to fit in `most_bytes`."""
    smaller, scale = jpegs, 1.0
    while (size := sum(map(len, smaller))) > most_bytes and scale * MAX_PICTURE_PX > 1:
        scale *= 0.9 * math.sqrt(most_bytes / size)
        smaller = [
            to_jpeg(resized(each, *(math.ceil(scale * px) for px in each.shape[1::-1])))
            for each in map(simplejpeg.decode_jpeg, jpegs)
        ]
    return smaller


def as_policy_image(picture: Any) -> Image:
    """Convert a picture to the (64, 64, 3) bytes that the small network takes."""
    height, width, _ = IMAGE_SHAPE
    return resized(as_rgb(picture), width, height)


def draw_image(observation: Image, camera: str, width: int, height: int) -> Image:
    """Draw an observation that is already a picture. This is a camera task's `Task.draw`."""
    return fitted(observation, width, height)


def recorded_size(camera: Camera) -> tuple[int, int]:
    """Return the (width, height) of a camera in replays, a little smaller than it is live."""
    return round(camera.width / RECORDED_SHRINK), round(camera.height / RECORDED_SHRINK)


def replay_frames(task: Task, episode: Episode, camera: Camera | None = None) -> Iterator[Image]:
    """Yield a camera's picture before each step of an episode, and after the last if known.

    `camera` defaults to the main one. The episode's own pictures are used if it has any, and
    otherwise the simulator draws them. Raises `NoPicturesError` if neither can.
    """
    camera = camera or task.cameras[0]
    size, is_main = recorded_size(camera), camera == task.cameras[0]
    if episode.videos:
        parts = in_viewing_order(task, episode.parts)
        if not (part := next((p for p in parts if is_main or p.name == camera.name), None)):
            raise NoPicturesError(f"The episode has no camera named {camera.name}.")
        return (fitted(as_display(part, each), *size) for each in episode.videos[part.name])
    if task.film and is_main:
        return task.film(episode, *size)
    if task.film_camera:
        return task.film_camera(episode, *size, camera.name)
    if not (draw := task.draw) or (episode.parts and task.sees_images):
        raise NoPicturesError(f"{task.name} has no simulator here to draw it with.")
    final = [] if episode.final_observation is None else [episode.final_observation]
    return (
        draw(observation, camera.name, *size) for observation in (*episode.observations, *final)
    )


film = replay_frames  # Its name in earlier releases.


def in_viewing_order(task: Task, parts: Sequence[Part]) -> list[Part]:
    """Return the parts that are pictures, with the main camera first and depth last."""
    main = task.cameras[0].name
    return sorted(picture_parts(parts), key=lambda p: (p.name != main, p.kind == "depth"))
