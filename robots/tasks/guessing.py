"""Guesses whether an array in a lab's space or file holds numbers, colour or depth."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from thrifty.errors import BadDataError
from thrifty.parts import Part, PartKind, plain_name

# Overrides the guesses. It maps a part's name to its kind, the names of its columns, a whole
# `Part`, or None to leave the part out.
StatedParts: TypeAlias = Mapping[str, PartKind | Sequence[str] | Part | None] | Sequence[Part]

MIN_IMAGE_PX = 16  # Each way. Anything smaller is numbers.
_MIN_FLOAT_IMAGE_PX = 32  # A smaller grid of floats is a touch pad, unless its name says otherwise.
_MAX_TOUCH_PAD_PX = 63  # A larger touch sensor that gives bytes is a camera behind a gel.
NO_BOUND = 1e9  # Some environments write the largest float for a bound that they do not have.
_CHANNELS = (1, 3, 4)
_COLOUR_RANGES = ((0.0, 1.0), (-1.0, 1.0), (0.0, 255.0))
_OVERSHOOT = 0.1  # Resizing can push a picture's floats this far out of their range.

# An array with no name is the whole observation, which is seldom a touch pad.
_CAMERA = re.compile(r"rgb|colou?r|image|img|pixel|cam|video|gr[ae]y|mono|view|eye|wrist|^$")
_GREY = re.compile(r"rgb|gr[ae]y|mono")
_DEPTH = re.compile(r"depth|disparity|distance")
_LABELS = re.compile(r"segment|mask|(?<![a-z])seg(?![a-z])")
_TOUCH = re.compile(r"touch|tactile|taxel|pressure|force|skin|(?<![a-z])pads?(?![a-z])")
_GEOMETRY = re.compile(r"cloud|point(s|_?map)|pcd|xyz|matrix|jacobian|covariance|embedding")


def guess_part(
    name: str,
    shape: Sequence[int],
    dtype: DTypeLike,
    sample: ArrayLike | None = None,
    kind: PartKind | None = None,
) -> Part:
    """Describe the array that one step has under this name. Raises `ValueError` if no part can.

    `sample` is one such array, or the (low, high) bounds of its values. `kind` overrules the guess.
    A large array of one channel that is not plainly grey counts as depth, which is kept exactly.
    """
    shape, dtype = tuple(map(int, shape)), np.dtype(dtype)
    kind = kind or _guess_kind(name.lower(), shape, dtype, _extremes(sample))
    name = plain_name(name)
    if kind == "numbers":
        return Part(name=name, shape=shape, dtype=dtype.name)
    layout = _layout(shape)
    if not layout or (kind == "depth" and layout[2] > 1):
        raise ValueError(f"The part {name!r} cannot be {kind}, since it has the shape {shape}")
    if kind == "colour":
        return Part(name=name, kind=kind, shape=(*layout[:2], 3), dtype="uint8")
    return Part(name=name, kind=kind, shape=layout[:2], dtype=dtype.name)


def colour_range(dtype: DTypeLike, sample: ArrayLike | None) -> tuple[float, float] | None:
    """Return the values that stand for black and white, or None if the sample does not show them.

    Call this once for a camera, with its bounds or some of its pictures. Deciding for each picture
    would turn a dark one bright.
    """
    if np.dtype(dtype) == np.uint8:
        return 0.0, 255.0
    if not (extremes := _extremes(sample)) or extremes == (0, 0):
        return None
    if np.dtype(dtype).kind in "iu":
        return 0.0, 255.0 if extremes[1] <= 255 else 65535.0
    return _usual_range(extremes) or extremes


def as_part(
    part: Part, value: ArrayLike, value_range: tuple[float, float] | None = None
) -> NDArray[Any]:
    """Return a copy of one step's array in the part's shape and dtype, or raise `BadDataError`.

    Colour that is not in bytes is scaled from `value_range`, which `colour_range` gives. With
    none, floats run from 0 to 1.
    """
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise BadDataError(f"{part.name} should be an array of numbers, but is {value!r:.60}.")
    if not part.is_picture:
        if array.size != part.size:
            raise BadDataError(f"{part.name} has the shape {array.shape}, not {part.shape}.")
        return _cast(part, array.reshape(part.shape))
    pixels = _channels_last(part, array)
    if part.kind == "depth":
        return _cast(part, pixels[..., 0])
    if pixels.dtype != np.uint8:
        if not np.isfinite(pixels).all():
            raise BadDataError(f"The picture of {part.name} holds a number that is not finite.")
        black, white = value_range or (0, 255 if pixels.dtype.kind in "iu" else 1)
        scaled = (pixels.astype(np.float32) - black) * (255 / ((white - black) or 1))
        pixels = np.clip(np.rint(scaled), 0, 255)
    return np.array(np.broadcast_to(pixels[..., :3], part.shape), np.uint8, order="C")


def _guess_kind(
    name: str, shape: tuple[int, ...], dtype: np.dtype[Any], extremes: tuple[float, float] | None
) -> PartKind:
    layout = _layout(shape)
    if not layout or (side := min(layout[:2])) < MIN_IMAGE_PX:
        return "numbers"
    is_flat, is_bytes = layout[2] == 1, dtype == np.uint8
    if is_flat and (_DEPTH.search(name) or _LABELS.search(name)):
        return "depth"
    if _TOUCH.search(name) and side <= _MAX_TOUCH_PAD_PX:
        return "numbers"
    if is_bytes:
        return "colour"
    is_camera = _CAMERA.search(name)
    is_small = side < _MIN_FLOAT_IMAGE_PX and not is_camera
    if _GEOMETRY.search(name) or (is_small and dtype != np.uint16):
        return "numbers"
    if is_flat:
        is_grey = dtype.kind == "f" and (extremes in _COLOUR_RANGES or _GREY.search(name))
        return "colour" if is_grey else "depth"
    return "colour" if is_camera or not extremes or _usual_range(extremes) else "numbers"


def _layout(shape: tuple[int, ...]) -> tuple[int, int, int] | None:
    """Return the height, width and channels of a shape that a picture could have."""
    match shape:
        case (height, width):
            return height, width, 1
        case (height, width, channels) if channels in _CHANNELS:
            return height, width, channels
        case (channels, height, width) if channels in _CHANNELS:
            return height, width, channels
    return None


def _channels_last(part: Part, array: NDArray[Any]) -> NDArray[Any]:
    sides, channels = part.shape[:2], _CHANNELS if part.kind == "colour" else (1,)
    if array.shape == sides:
        return array[..., None]
    if array.ndim == 3 and array.shape[:2] == sides and array.shape[2] in channels:
        return array
    if array.shape[1:] == sides and array.shape[0] in channels:
        return array.transpose(1, 2, 0)
    raise BadDataError(f"The picture of {part.name} has the shape {array.shape}, not {part.shape}.")


def _cast(part: Part, array: NDArray[Any]) -> NDArray[Any]:
    """Cast to the part's dtype, but refuse to round: metres would become 0 as whole numbers."""
    if array.dtype == part.dtype or part.dtype.startswith("float"):
        return np.array(array, part.dtype, order="C")
    with np.errstate(invalid="ignore"):
        cast = np.array(array, part.dtype, order="C")
    if not np.array_equal(cast, array):
        raise BadDataError(f"{part.name} holds {array.dtype} values that {part.dtype} cannot.")
    return cast


def _extremes(sample: ArrayLike | None) -> tuple[float, float] | None:
    """Return the least and the greatest value, or None if there is no sample or no bound."""
    if sample is None or not np.size(sample):
        return None
    values = np.asarray(sample)
    low, high = (float(extreme.reduce(values, axis=None)) for extreme in (np.fmin, np.fmax))
    return (low, high) if max(abs(low), abs(high)) < NO_BOUND else None


def _usual_range(extremes: tuple[float, float]) -> tuple[float, float] | None:
    for black, white in _COLOUR_RANGES:
        slack = _OVERSHOOT * white
        is_too_dark = white == 255 and extremes[0] < -1 and extremes[1] < slack  # Standardised.
        if black - slack <= extremes[0] and extremes[1] <= white + slack and not is_too_dark:
            return black, white
    return None
