"""Describes what a policy sees of an observation, and lays that out for its networks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thrifty.arrays import Floats, Observations
from thrifty.parts import Part, check_parts, picture_parts, row_size
from thrifty.vision import IMAGE_SHAPE, PIXELS

SMALL = "small"  # This encoder is the paper's convolutions, which are trained with the policy.
_LINE_BYTES = math.prod(IMAGE_SHAPE[1:])


@dataclass(frozen=True, kw_only=True)
class Pretrained:
    """Describes a frozen image encoder. A policy works only with the one that it learnt from."""

    repository: str  # This is its name on the Hugging Face hub.
    digest: str  # This begins the SHA-256 of its tensors, taken in the order of their names.
    side_px: int  # Pictures are resized to a square of this side.
    embedding_size: int
    revision: int = 1  # Raise it with any other change to how a picture becomes an embedding.

    @property
    def fingerprint(self) -> str:
        return f"{self.digest}-{self.side_px}-{self.embedding_size}-{self.revision}"


PRETRAINED = {
    "resnet18": Pretrained(
        repository="timm/resnet18.a1_in1k",
        digest="bf00d646886a927f",
        side_px=128,
        embedding_size=512,
    ),
    "dinov2-small": Pretrained(
        repository="facebook/dinov2-small",
        digest="3a697b872089933d",
        side_px=112,
        embedding_size=512,
    ),
}
ENCODERS = (SMALL, *PRETRAINED)


@dataclass(frozen=True, kw_only=True)
class View:
    """A view names the parts that a policy sees, and the encoder that its cameras go through.

    The networks take one array for each step. It is a float32 row of each camera's embedding and
    then the numbers. For the small network it is bytes instead, which take a quarter of the
    memory: the 64 × 64 pictures one above another, and below them the bytes of the numbers.
    """

    parts: tuple[Part, ...]
    encoder: str = SMALL

    def __post_init__(self) -> None:
        check_parts(self.parts)
        if not self.parts:
            raise ValueError("A policy must see at least one part")
        if self.encoder not in ENCODERS:
            raise ValueError(f"The encoder {self.encoder!r:.50} is none of {', '.join(ENCODERS)}")

    def __str__(self) -> str:
        names = ", ".join(part.name for part in self.parts)
        return f"{names}, with the encoder {self.encoder}" if self.cameras else names

    @property
    def cameras(self) -> tuple[Part, ...]:
        return picture_parts(self.parts)

    @property
    def pretrained(self) -> Pretrained | None:
        return PRETRAINED.get(self.encoder) if self.cameras else None

    @property
    def images(self) -> int:
        """Return how many cameras reach the networks as pixels, and not as embeddings."""
        return 0 if self.pretrained else len(self.cameras)

    @property
    def camera_size(self) -> int:
        """Return how many of the networks' inputs come from one camera."""
        return self.pretrained.embedding_size if self.pretrained else PIXELS

    @property
    def size(self) -> int:
        """Return how many inputs the networks have."""
        return len(self.cameras) * self.camera_size + row_size(self.parts)

    @property
    def fingerprint(self) -> str:
        """Return a text that changes with the encoder's weights and its preprocessing."""
        return f"{self.encoder}-{self.pretrained.fingerprint}" if self.pretrained else SMALL

    def pack(self, cameras: Sequence[NDArray[Any]], numbers: Floats) -> Observations:
        """Join each camera's N embeddings or pictures, and the numbers (N, K)."""
        if not self.images:
            return np.concatenate([*cameras, numbers], axis=1, dtype=np.float32)
        data = np.ascontiguousarray(numbers, np.float32).view(np.uint8)
        data = np.pad(data, ((0, 0), (0, -data.shape[1] % _LINE_BYTES)))
        lines = data.reshape(len(data), data.shape[1] // _LINE_BYTES, *IMAGE_SHAPE[1:])
        return np.concatenate([*cameras, lines], axis=1)

    def unpack(self, observations: Observations) -> Floats:
        """Return what `pack` made as new float32 rows (N, size)."""
        rows = observations.reshape(len(observations), math.prod(observations.shape[1:]))
        if not self.images:
            return rows.astype(np.float32)
        pixels = self.images * PIXELS
        numbers = np.ascontiguousarray(rows[:, pixels:]).view(np.float32)[:, : self.size - pixels]
        return np.concatenate([rows[:, :pixels], numbers], axis=1, dtype=np.float32)


def is_plain_image(observation: Observations) -> bool:
    """Return whether one plain observation is a picture, and not a row of numbers.

    Policy format 1 and the signatures of release 0.1.0 give nothing but the array to tell by.
    """
    return observation.ndim > 1
