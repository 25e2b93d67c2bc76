"""The statistics by which LeRobot normalises a feature, gathered in constant memory."""

from typing import Any

import numpy as np

from thrifty.arrays import Floats
from thrifty.video import Video

MAX_SAMPLE = 20_000  # The quantiles come from at most this many rows, evenly spread.
QUANTILES = (1, 10, 50, 90, 99)
_FEWEST_PICTURES, _MOST_PICTURES = 8, 64  # In the sample of an episode's camera.
_SAMPLE_PX = 32  # Each way.


class Statistics:
    """Accumulates the minimum, maximum, mean, deviation and quantiles of one feature."""

    def __init__(self, is_image: bool) -> None:
        self._is_image = is_image
        self._frames = self._rows = 0
        self._stride = 1

    @property
    def has_rows(self) -> bool:
        return self._rows > 0

    def add(self, rows: Floats, frames: int) -> "Statistics":
        """Add rows (N, size), or a camera's pixels (N, channels), sampled from `frames` frames."""
        if not self._rows:
            self._origin = self._low = self._high = rows[0].copy()
            # The sums are of distances from the first row, which loses no precision.
            self._sum = self._squares = np.zeros(rows.shape[1])
            self._sample = rows[:0]
        self._low = np.minimum(self._low, rows.min(axis=0))
        self._high = np.maximum(self._high, rows.max(axis=0))
        self._sum = self._sum + (rows - self._origin).sum(axis=0)
        self._squares = self._squares + np.square(rows - self._origin).sum(axis=0)
        self._sample = np.vstack([self._sample, rows[-self._rows % self._stride :: self._stride]])
        while len(self._sample) > MAX_SAMPLE:
            self._sample, self._stride = self._sample[::2], 2 * self._stride
        self._rows, self._frames = self._rows + len(rows), self._frames + frames
        return self

    def as_json(self) -> dict[str, Any]:
        offset = self._sum / self._rows
        figures = {
            "min": self._low,
            "max": self._high,
            "mean": self._origin + offset,
            "std": np.sqrt(np.maximum(self._squares / self._rows - offset**2, 0)),
            **{f"q{q:02}": np.percentile(self._sample, q, axis=0) for q in QUANTILES},
        }
        shape = (-1, 1, 1) if self._is_image else (-1,)
        shaped = {name: np.reshape(values, shape).tolist() for name, values in figures.items()}
        return shaped | {"count": [self._frames]}


def picture_sample(video: Video) -> Floats:
    """Sample pixels (N, channels) from a whole video. Colour is scaled to [0, 1]; depth is not."""
    keys = np.flatnonzero(np.isin(video.frames, video.index[video.index[:, 2] > 0, 1]))
    # A key frame is decoded without any other.
    rows, count = (
        (keys, _MOST_PICTURES)
        if len(keys) >= _FEWEST_PICTURES
        else (np.arange(len(video)), _FEWEST_PICTURES)
    )
    chosen = rows[np.unique(np.linspace(0, len(rows) - 1, count).astype(int))]
    is_colour = (video.coding.shape[2:], video.coding.dtype) == ((3,), "uint8")
    thinned = tuple(slice(None, None, 1 + side // _SAMPLE_PX) for side in video.coding.shape[:2])
    pixels = np.array([picture[thinned].astype(float) for picture in video.take(chosen)])
    return pixels.reshape(-1, 3) / 255 if is_colour else pixels.reshape(-1, 1)
