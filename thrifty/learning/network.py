"""Keeps the weights of M networks in one tensor, so that one optimiser steps them all at once."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import chain, count, pairwise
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
    """Holds M networks of one shape, which map inputs (M, N, in) to outputs (M, N, out)."""

    def __init__(self, shapes: Sequence[Shape]) -> None:
        self.members = shapes[0][0]
        self.parameters = torch.zeros(sum(math.prod(shape) for shape in shapes), device=device())
        self.gradient = torch.zeros_like(self.parameters)
        self.layers = _views(self.parameters, shapes)
        self.layer_gradients = _views(self.gradient, shapes)
        # These share the memory of `layers`, and autograd adds their gradients into `gradient`.
        self._leaves = [(w.detach(), b.detach()) for w, b in self.layers]
        for leaf, gradient in zip(chain(*self._leaves), chain(*self.layer_gradients), strict=True):
            leaf.requires_grad_().grad = gradient

    @staticmethod
    @abstractmethod
    def shapes(members: int, sizes: Sequence[int]) -> list[Shape]:
        """Return the shape of each weight and bias, for these input, hidden and output sizes."""

    @abstractmethod
    def randomise(self, generator: torch.Generator) -> None: ...

    def __call__(self, values: Tensor) -> Tensor:
        """Map inputs (M, N, in) to outputs (M, N, out) that autograd can differentiate."""
        raise NotImplementedError

    def forward(self, values: Tensor) -> Tensor:
        """Return the outputs as plain numbers, and keep what `backward` needs."""
        self._outputs = self(values)
        return self._outputs.detach()

    def backward(self, upstream: Tensor) -> None:
        """Set `gradient` from a loss's derivative (M, N, out) by the last `forward`'s outputs."""
        self.gradient.zero_()
        torch.autograd.backward(self._outputs, upstream)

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
    """Runs AdamW for `steps` steps, on the schedule of `learning_rate`."""

    def __init__(self, network: Network, config: NetworkConfig, steps: int) -> None:
        self._network, self._config = network, config
        self._rates = (learning_rate(config, step, steps) for step in count())
        self._counter = network.parameters.new_zeros(())  # To read it would make a GPU wait.
        self._mean = torch.zeros_like(network.parameters)
        self._mean_square = torch.zeros_like(network.parameters)

    def minimise(self, losses: Tensor) -> None:
        """Take one step down the losses (M, N, ...), which are averaged over the batch N."""
        self._network.gradient.zero_()
        torch.autograd.backward(losses.sum() / losses.shape[1])
        self.step()

    def step(self) -> None:
        """Take one step down the gradient that the network holds."""
        # The class `torch.optim.AdamW` would import torch's compiler, which takes seconds.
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
            lr=next(self._rates),
            weight_decay=self._config.weight_decay,
            eps=1e-8,
            maximize=False,
        )


def _views(flat: Tensor, shapes: Sequence[tuple[int, ...]]) -> list[tuple[Tensor, Tensor]]:
    pieces = flat.split([math.prod(shape) for shape in shapes])  # type: ignore[no-untyped-call]
    views = [piece.view(shape) for piece, shape in zip(pieces, shapes, strict=True)]
    return list(zip(views[::2], views[1::2], strict=True))
