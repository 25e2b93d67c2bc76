"""Runs ResNet-18 (He et al., 2016), from weights named as in timm."""

from collections.abc import Mapping
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from thrifty.arrays import Floats

_BATCH_NORM_EPSILON = 1e-5


class ResNet:
    """Maps a standardised picture (H, W, 3) to the features after `stages` of its four stages."""

    def __init__(self, weights: Mapping[str, Floats], stages: int = 3) -> None:
        self._stem = _Convolution(weights, "conv1", "bn1", stride=2)
        self._blocks = [
            _Block(weights, f"layer{stage}.{block}", stride=2 if stage > 1 and not block else 1)
            for stage in range(1, stages + 1)
            for block in range(2)
        ]

    def __call__(self, picture: Floats) -> Floats:
        windows = _windows(np.maximum(self._stem(picture), 0), size=3, stride=2)
        # The padding is zero, which no value after a ReLU is below.
        values: Floats = reduce(np.maximum, (windows[:, :, y, x] for y, x in np.ndindex(3, 3)))
        for block in self._blocks:
            values = block(values)
        return values


class _Block:
    def __init__(self, weights: Mapping[str, Floats], name: str, stride: int) -> None:
        self._first = _Convolution(weights, f"{name}.conv1", f"{name}.bn1", stride)
        self._second = _Convolution(weights, f"{name}.conv2", f"{name}.bn2", stride=1)
        shortcut = f"{name}.downsample.0", f"{name}.downsample.1"
        self._shortcut = _Convolution(weights, *shortcut, stride) if stride > 1 else None

    def __call__(self, values: Floats) -> Floats:
        change = self._second(np.maximum(self._first(values), 0))
        return np.maximum(change + (self._shortcut(values) if self._shortcut else values), 0)


class _Convolution:
    """A convolution with the batch normalisation that follows it folded in."""

    def __init__(self, weights: Mapping[str, Floats], name: str, norm: str, stride: int) -> None:
        kernel = weights[f"{name}.weight"]  # (out, in, size, size)
        deviation = np.sqrt(weights[f"{norm}.running_var"] + _BATCH_NORM_EPSILON)
        gain = weights[f"{norm}.weight"] / deviation
        self._matrix = kernel.transpose(2, 3, 1, 0).reshape(-1, len(kernel)) * gain
        self._bias = weights[f"{norm}.bias"] - gain * weights[f"{norm}.running_mean"]
        self._size, self._stride = kernel.shape[-1], stride

    def __call__(self, values: Floats) -> Floats:
        windows = _windows(values, self._size, self._stride)
        sums: Floats = windows.reshape(-1, len(self._matrix)) @ self._matrix
        sums += self._bias
        return sums.reshape(*windows.shape[:2], -1)


def _windows(values: Floats, size: int, stride: int) -> Floats:
    """Return the window (size, size, channels) around each place, with zeros beyond the edges."""
    padded = np.pad(values, ((size // 2,), (size // 2,), (0,)))
    windows: Floats = sliding_window_view(padded, (size, size, values.shape[2]))
    return np.asarray(windows[::stride, ::stride, 0])
