"""M networks whose weights lie in one tensor, and the optimiser that steps them all at once."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeAlias

import torch
from torch import Tensor
from torch.optim.adamw import adamw

from thrifty._compat import Self
from thrifty.config import NetworkConfig
from thrifty.learning.device import device, tensor
from thrifty.networks import Layer, Layers

Shape: TypeAlias = tuple[int, ...]

WARM_UP_STEPS = 20


class Network(ABC):
    """Inputs are (M, N, in), and outputs (M, N, out)."""

    def __init__(self, shapes: Sequence[Shape]) -> None:
        self.members = shapes[0][0]
        self.parameters = torch.zeros(sum(math.prod(shape) for shape in shapes), device=device())
        self.gradient = torch.zeros_like(self.parameters)
        self.layers = _views(self.parameters, shapes)
        self.layer_gradients = _views(self.gradient, shapes)

    @staticmethod
    @abstractmethod
    def shapes(members: int, sizes: Sequence[int]) -> list[Shape]:
        """Of each weight and bias in turn, for these input, hidden and output sizes."""

    @abstractmethod
    def randomise(self, generator: torch.Generator) -> None: ...

    @abstractmethod
    def forward(self, values: Tensor) -> Tensor: ...

    @abstractmethod
    def backward(self, upstream: Tensor) -> None:
        """Set `gradient` from the loss's derivative by the outputs of the last `forward`."""

    @classmethod
    def random(cls, members: int, sizes: Sequence[int], seed: int, **layout: int) -> Self:
        """Return a network with random weights. `layout` holds any further options of `shapes`."""
        network = cls(cls.shapes(members, sizes, **layout))
        network.randomise(torch.Generator(device()).manual_seed(seed))
        return network

    @classmethod
    def from_layers(cls, layers: Layers) -> Self:
        network = cls([part.shape for layer in layers for part in layer])
        for (weight, bias), layer in zip(network.layers, layers, strict=True):
            weight.copy_(tensor(layer.weight.copy()))  # A stored one is read-only.
            bias.copy_(tensor(layer.bias.copy()))
        return network

    def to_layers(self) -> Layers:
        return tuple(Layer(w.cpu().numpy().copy(), b.cpu().numpy().copy()) for w, b in self.layers)


def dense_shapes(members: int, sizes: Sequence[int]) -> list[Shape]:
    return [(members, rows, out) for inputs, out in pairwise(sizes) for rows in (inputs, 1)]


def learning_rate(config: NetworkConfig, step: int, steps: int) -> float:
    """Return the rate for one of `steps` gradient steps, which are counted from 0.

    A rate that anneals has a short warm-up and then a cosine decay. The warm-up keeps fresh
    moment estimates from throwing trained weights off.
    """
    warm_up = min(1, (step + 1) / WARM_UP_STEPS)
    decay = 0.5 + 0.5 * math.cos(math.pi * step / steps)
    return config.learning_rate * (warm_up * decay if config.anneals else 1)


class Optimiser:
    """AdamW for one run of `steps` steps, on the schedule of `learning_rate`."""

    def __init__(self, network: Network, config: NetworkConfig, steps: int) -> None:
        self._network = network
        self._config = config
        self._steps = steps
        self._taken = 0
        self._counter = network.parameters.new_zeros(())  # To read it would make a GPU wait.
        self._mean = torch.zeros_like(network.parameters)
        self._mean_square = torch.zeros_like(network.parameters)

    def step(self) -> None:
        taken, self._taken = self._taken, self._taken + 1
        adamw(
            [self._network.parameters],
            [self._network.gradient],
            [self._mean],
            [self._mean_square],
            [],
            [self._counter],
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=learning_rate(self._config, taken, self._steps),
            weight_decay=self._config.weight_decay,
            eps=1e-8,
            maximize=False,
        )


def _views(flat: Tensor, shapes: Sequence[tuple[int, ...]]) -> list[tuple[Tensor, Tensor]]:
    pieces = flat.split([math.prod(shape) for shape in shapes])  # type: ignore[no-untyped-call]
    views = [piece.view(shape) for piece, shape in zip(pieces, shapes, strict=True)]
    return list(zip(views[::2], views[1::2], strict=True))
