"""M small networks trained as one.

Networks this small spend most of their time in per-operation overhead. So all members share
each matrix product, all weights lie in one tensor for one optimiser call, and the gradient is
written straight into place without autograd.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.optim.adamw import adamw

from thrifty.config import NetworkConfig
from thrifty.networks import Layer, Layers

WARM_UP_STEPS = 20


class StackedNetwork:
    """Perceptrons with ReLU between the layers. Inputs are (M, N, in), outputs (M, N, out)."""

    def __init__(self, members: int, sizes: Sequence[int]) -> None:
        shapes = [(members, rows, out) for inputs, out in pairwise(sizes) for rows in (inputs, 1)]
        self.parameters = torch.zeros(sum(math.prod(shape) for shape in shapes))
        self.gradient = torch.zeros_like(self.parameters)
        self.layers = _views(self.parameters, shapes)
        self._layer_gradients = _views(self.gradient, shapes)
        self._inputs: list[Tensor] = []

    @classmethod
    def random(cls, members: int, sizes: Sequence[int], seed: int) -> Self:
        network = cls(members, sizes)
        generator = torch.Generator().manual_seed(seed)
        for weight, bias in network.layers:
            bound = weight.shape[1] ** -0.5  # As torch.nn.Linear.
            weight.uniform_(-bound, bound, generator=generator)
            bias.uniform_(-bound, bound, generator=generator)
        return network

    @classmethod
    def starting(
        cls,
        start: Layers | None,
        config: NetworkConfig,
        sizes: tuple[int, int],
        rng: np.random.Generator,
    ) -> tuple[Self, int]:
        """Return the network to train, of these input and output sizes, and for how many steps."""
        if start is not None:
            return cls.from_layers(start), config.update_steps
        widths = (sizes[0], *config.hidden, sizes[1])
        return cls.random(config.members, widths, int(rng.integers(2**63))), config.first_steps

    @classmethod
    def from_layers(cls, layers: Layers) -> Self:
        members, inputs, _ = layers[0].weight.shape
        network = cls(members, [inputs, *(layer.weight.shape[2] for layer in layers)])
        for (weight, bias), layer in zip(network.layers, layers, strict=True):
            weight.numpy()[:] = layer.weight
            bias.numpy()[:] = layer.bias
        return network

    def to_layers(self) -> Layers:
        return tuple(Layer(w.numpy().copy(), b.numpy().copy()) for w, b in self.layers)

    def forward(self, values: Tensor) -> Tensor:
        self._inputs = []
        for weight, bias in self.layers:
            if self._inputs:
                values.relu_()
            self._inputs.append(values)
            values = torch.bmm(values, weight).add_(bias)
        return values

    def backward(self, upstream: Tensor) -> None:
        """Set `gradient` from the loss's derivative by the outputs of the last `forward`."""
        for index in reversed(range(len(self.layers))):
            inputs = self._inputs[index]
            weight_gradient, bias_gradient = self._layer_gradients[index]
            torch.bmm(inputs.mT, upstream, out=weight_gradient)
            torch.sum(upstream, dim=1, keepdim=True, out=bias_gradient)
            if index:
                upstream = torch.bmm(upstream, self.layers[index][0].mT)
                upstream = torch.ops.aten.threshold_backward(upstream, inputs, 0)


class Optimiser:
    """AdamW for one run of `steps` steps, with a short warm-up and a cosine decay.

    The warm-up keeps fresh moment estimates from throwing trained weights off.
    """

    def __init__(self, network: StackedNetwork, config: NetworkConfig, steps: int) -> None:
        self._network = network
        self._config = config
        self._steps = steps
        self._taken = torch.zeros(())
        self._mean = torch.zeros_like(network.parameters)
        self._mean_square = torch.zeros_like(network.parameters)

    def step(self) -> None:
        taken = int(self._taken)
        warm_up = min(1, (taken + 1) / WARM_UP_STEPS)
        decay = 0.5 + 0.5 * math.cos(math.pi * taken / self._steps)
        adamw(
            [self._network.parameters],
            [self._network.gradient],
            [self._mean],
            [self._mean_square],
            [],
            [self._taken],
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=self._config.learning_rate * (warm_up * decay if self._config.anneals else 1),
            weight_decay=self._config.weight_decay,
            eps=1e-8,
            maximize=False,
        )


def _views(flat: Tensor, shapes: Sequence[tuple[int, ...]]) -> list[tuple[Tensor, Tensor]]:
    pieces = flat.split([math.prod(shape) for shape in shapes])  # type: ignore[no-untyped-call]
    views = [piece.view(shape) for piece, shape in zip(pieces, shapes, strict=True)]
    return list(zip(views[::2], views[1::2], strict=True))
