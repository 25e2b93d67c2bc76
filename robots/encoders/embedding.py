"""Turns a picture into a short embedding that still tells where things are."""

import hashlib
from functools import lru_cache
from pathlib import Path

import numpy as np

from robots.encoders.dinov2 import Dinov2
from robots.encoders.resnet import ResNet
from robots.encoders.weights import read_weights
from robots.pictures import resized
from thrifty.arrays import Floats, Image
from thrifty.view import PRETRAINED

# Both encoders were trained on pictures that were standardised with ImageNet's statistics.
_MEAN = 255 * np.array([0.485, 0.456, 0.406], np.float32)
_DEVIATION = 255 * np.array([0.229, 0.224, 0.225], np.float32)
_CELLS = 4  # Each way.


class Embedder:
    """Embeds pictures with one frozen encoder. Any number of threads may call it at once."""

    def __init__(self, encoder: str, path: Path) -> None:
        weights, self._pretrained = read_weights(encoder, path), PRETRAINED[encoder]
        side = self._pretrained.side_px
        self._network = ResNet(weights) if encoder == "resnet18" else Dinov2(weights, side)

    def features(self, picture: Image) -> Floats:
        """Return the encoder's own output, a grid of features (G, G, C)."""
        side = self._pretrained.side_px
        return self._network((resized(picture, side, side, is_smooth=True) - _MEAN) / _DEVIATION)

    def __call__(self, picture: Image) -> Floats:
        """Return the embedding: a projection of the mean features in each cell of a coarse grid."""
        features = self.features(picture)
        grid, _, channels = features.shape
        cells: Floats = features.reshape(_CELLS, grid // _CELLS, _CELLS, grid // _CELLS, -1).mean(
            (1, 3)
        )
        return np.ravel(cells @ _projection(channels, self._pretrained.embedding_size // _CELLS**2))


@lru_cache(maxsize=len(PRETRAINED))
def load_embedder(encoder: str, path: Path) -> Embedder:
    """Return the encoder with these weights, which are read only once in a process."""
    return Embedder(encoder, path)


@lru_cache
def _projection(inputs: int, outputs: int) -> Floats:
    """Return random signs. They come from a hash, as numpy's generators may change over time."""
    data = np.frombuffer(hashlib.shake_128(b"projection").digest(inputs * outputs), np.uint8)
    signs: Floats = np.where(data & 1, 1.0, -1.0).reshape(inputs, outputs)
    return np.asarray(signs * inputs**-0.5, np.float32)
