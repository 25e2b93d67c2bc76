"""Serves batches of inputs to a network, and chooses the kind of network that suits them."""

import numpy as np
from torch import Tensor

from thrifty.arrays import Floats, Ints, Observations
from thrifty.config import NetworkConfig
from thrifty.learning.convolutional import ConvolutionalNetwork
from thrifty.learning.device import tensor
from thrifty.learning.network import Network
from thrifty.learning.stacked import StackedNetwork
from thrifty.networks import Encoder, Layers


class Inputs:
    """Gives rows of encoded observations, each followed by its action if there are any."""

    def __init__(
        self, encoder: Encoder, observations: Observations, actions: Floats | None = None
    ) -> None:
        self._encoder = encoder
        self._observations = observations
        self._actions = actions
        # Encoded all at once, pictures and embeddings would take several times the memory.
        is_large = encoder.sees_images or (encoder.view and encoder.view.cameras)
        self._whole = None if is_large else self._encoded(np.arange(len(observations)))

    def __getitem__(self, rows: Ints) -> Tensor:
        values = self._encoded(rows.ravel()) if self._whole is None else self._whole[rows]
        return tensor(values.reshape(*rows.shape, -1))

    def _encoded(self, rows: Ints) -> Floats:
        states = self._encoder(self._observations[rows])
        if self._actions is None:
            return states
        return np.hstack([states, self._actions[rows].astype(np.float32)])

    def network(
        self, start: Layers | None, config: NetworkConfig, outputs: int, rng: np.random.Generator
    ) -> tuple[Network, int]:
        """Return the network to train, and for how many steps."""
        kind = ConvolutionalNetwork if self._encoder.sees_images else StackedNetwork
        if start is not None:
            return kind.from_layers(start), config.update_steps
        sizes = (self[np.zeros(1, int)].shape[1], *config.hidden, outputs)
        layout = {"cameras": self._encoder.images} if self._encoder.sees_images else {}
        seed = int(rng.integers(2**63))
        return kind.random(config.members, sizes, seed, **layout), config.first_steps
