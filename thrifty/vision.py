"""Runs the paper's convolutional layers in numpy. They turn a 64 × 64 image into 64 numbers."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thrifty.arrays import Floats

IMAGE_SHAPE = (64, 64, 3)
PIXELS = math.prod(IMAGE_SHAPE)
# Each is the channels out, the kernel size and the stride. A weight is (out, kernel, kernel, in).
CONVOLUTIONS = ((24, 5, 2), (36, 5, 2), (48, 5, 2), (64, 3, 1), (64, 3, 1))
_IMAGES_AT_ONCE = 8  # Their patches then fit in the processor's cache.


def elu(values: Floats) -> Floats:
    return np.maximum(values, np.exp(np.minimum(values, 0)) - 1)


def embed(layers: Sequence[tuple[Floats, Floats]], inputs: Floats) -> Floats:
    """Map one network's inputs (N, C × PIXELS + K) to (N, C × 64 + K).

    Each of the C cameras has five of the layers to itself. The last K inputs pass by them.
    """
    columns = []
    for first in range(0, len(layers), len(CONVOLUTIONS)):
        own = layers[first : first + len(CONVOLUTIONS)]
        images, inputs = inputs[:, :PIXELS].reshape(-1, *IMAGE_SHAPE), inputs[:, PIXELS:]
        starts = range(0, len(images), _IMAGES_AT_ONCE)
        embedded = [_convolve(own, images[start : start + _IMAGES_AT_ONCE]) for start in starts]
        columns.append(np.concatenate(embedded))
    return np.hstack([*columns, inputs])


def _convolve(layers: Sequence[tuple[Floats, Floats]], values: Floats) -> Floats:
    for (weight, bias), (out, size, stride) in zip(layers, CONVOLUTIONS, strict=True):
        count, _, _, channels = values.shape
        windows = sliding_window_view(values, (1, size, size, channels))[:, ::stride, ::stride]
        patches = windows.reshape(-1, size * size * channels)
        values = elu(patches @ weight.reshape(out, -1).T + bias)
        values = values.reshape(count, *windows.shape[1:3], out)
    return values.reshape(len(values), -1)
