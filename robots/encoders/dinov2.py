"""Runs DINOv2-small (Oquab et al., 2023), from weights named as in transformers."""

import math
from collections.abc import Mapping

import numpy as np

from thrifty.arrays import Floats

_PATCH_PX = 14
_HEADS = 6
_LAYERS = 12
_NORM_EPSILON = 1e-6


class Dinov2:
    """Maps a standardised square picture of this side to its patches' features (G, G, 384)."""

    def __init__(self, weights: Mapping[str, Floats], side_px: int) -> None:
        self._weights = weights
        self._grid = side_px // _PATCH_PX
        [places] = weights["embeddings.position_embeddings"]
        trained_grid = math.isqrt(len(places) - 1)
        resize = _bicubic(trained_grid, self._grid)
        self._places = np.kron(resize, resize) @ places[1:]
        self._class_token = weights["embeddings.cls_token"][0] + places[:1]

    def __call__(self, picture: Floats) -> Floats:
        grid = self._grid
        patches = picture.reshape(grid, _PATCH_PX, grid, _PATCH_PX, 3).transpose(0, 2, 4, 1, 3)
        tokens = self._dense("embeddings.patch_embeddings.projection", patches.reshape(grid**2, -1))
        tokens = np.vstack([self._class_token, tokens + self._places])
        for number in range(_LAYERS):
            layer = f"encoder.layer.{number}"
            change = self._attend(f"{layer}.attention", self._norm(f"{layer}.norm1", tokens))
            tokens += change * self._weights[f"{layer}.layer_scale1.lambda1"]
            hidden = self._dense(f"{layer}.mlp.fc1", self._norm(f"{layer}.norm2", tokens))
            change = self._dense(f"{layer}.mlp.fc2", _gelu(hidden))
            tokens += change * self._weights[f"{layer}.layer_scale2.lambda1"]
        return self._norm("layernorm", tokens[1:]).reshape(grid, grid, -1)

    def _attend(self, name: str, tokens: Floats) -> Floats:
        query, key, value = (
            self._dense(f"{name}.attention.{role}", tokens)
            .reshape(len(tokens), _HEADS, -1)
            .swapaxes(0, 1)
            for role in ("query", "key", "value")
        )
        scores = query @ key.swapaxes(1, 2) * query.shape[2] ** -0.5
        shares = np.exp(scores - scores.max(axis=2, keepdims=True))
        mixed = shares @ value / shares.sum(axis=2, keepdims=True)
        return self._dense(f"{name}.output.dense", mixed.swapaxes(0, 1).reshape(tokens.shape))

    def _dense(self, name: str, values: Floats) -> Floats:
        weight = self._weights[f"{name}.weight"]
        sums = values @ weight.reshape(len(weight), -1).T
        sums += self._weights[f"{name}.bias"]
        return sums

    def _norm(self, name: str, values: Floats) -> Floats:
        centred = values - values.mean(axis=1, keepdims=True)
        centred /= np.sqrt(np.square(centred).mean(axis=1, keepdims=True) + _NORM_EPSILON)
        return np.asarray(centred * self._weights[f"{name}.weight"] + self._weights[f"{name}.bias"])


def _gelu(values: Floats) -> Floats:
    """Approximate GELU within 0.00003 by a logistic fit, since numpy has no error function."""
    squares = np.minimum(np.square(values), 36)
    logits = values * (1.595016 + squares * (0.0740113 - squares * 0.00070303))
    return np.asarray(values / (1 + np.exp(np.minimum(-logits, 80))))


def _bicubic(given: int, wanted: int) -> Floats:
    """Return the matrix (wanted, given) that resizes one axis as torch's bicubic mode does."""
    centres = (np.arange(wanted) + 0.5) * given / wanted - 0.5
    taps = np.floor(centres).astype(int)[:, None] + np.arange(-1, 3)
    gaps = np.abs(taps - centres[:, None])
    near, far = np.polyval([1.25, -2.25, 0, 1], gaps), np.polyval([-0.75, 3.75, -6, 3], gaps)
    picks = np.eye(given)[taps.clip(0, given - 1)]
    shares: Floats = np.einsum("wt,wtg->wg", np.where(gaps <= 1, near, far), picks)
    return shares.astype(np.float32)
