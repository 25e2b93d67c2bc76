"""The paper's networks for images, to train. `thrifty.vision` runs the same ones in numpy."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import torch
from torch import Tensor
from torch.nn import functional

from thrifty.learning.network import Network, Shape, dense_shapes
from thrifty.vision import CONVOLUTIONS, IMAGE_SHAPE, PIXELS

# A member to a core. Each sums in its own order, so the result is the same on any number of them.
_cores = ThreadPoolExecutor(os.cpu_count(), "member")


class ConvolutionalNetwork(Network):
    """Five convolutions for each camera, then a perceptron, with ELU between all layers."""

    @staticmethod
    def shapes(members: int, sizes: Sequence[int], cameras: int = 1) -> list[Shape]:
        shapes: list[Shape] = []
        channels = IMAGE_SHAPE[-1]
        for out, size, _ in CONVOLUTIONS:
            shapes += [(members, out, size, size, channels), (members, 1, out)]
            channels = out
        joined = sizes[0] + cameras * (channels - PIXELS)
        return cameras * shapes + dense_shapes(members, (joined, *sizes[1:]))

    def randomise(self, generator: torch.Generator) -> None:
        """With torch's default scale, little of an image would be left after nine layers."""
        for weight, bias in self.layers:
            weight.normal_(std=(bias.numel() / weight.numel()) ** 0.5, generator=generator)
        self.layers[-1][0].mul_(0.1)

    def forward(self, values: Tensor) -> Tensor:
        self._passes = list(_cores.map(self._forward, range(self.members), values))
        return torch.stack([output.detach() for _, output in self._passes])

    def backward(self, upstream: Tensor) -> None:
        list(_cores.map(self._backward, range(self.members), upstream))

    def _forward(self, member: int, inputs: Tensor) -> tuple[list[Tensor], Tensor]:
        leaves = [part[member].detach().requires_grad_() for layer in self.layers for part in layer]
        layers = list(zip(leaves[::2], leaves[1::2], strict=True))
        convolutions = sum(weight.ndim > 2 for weight, _ in layers)
        columns = []
        for first in range(0, convolutions, len(CONVOLUTIONS)):
            values = _channels_first(inputs[:, :PIXELS].reshape(-1, *IMAGE_SHAPE))
            inputs = inputs[:, PIXELS:]
            for (weight, bias), (_, _, stride) in zip(layers[first:], CONVOLUTIONS, strict=False):
                values = functional.conv2d(values, _channels_first(weight), bias[0], stride)
                values = functional.elu(values, inplace=True)
            columns.append(values.flatten(1))
        values = torch.hstack([*columns, inputs])
        for weight, bias in layers[convolutions:-1]:
            values = functional.elu(values @ weight + bias)
        return leaves, values @ layers[-1][0] + layers[-1][1]

    def _backward(self, member: int, upstream: Tensor) -> None:
        leaves, output = self._passes[member]
        places = (part[member] for layer in self.layer_gradients for part in layer)
        for place, found in zip(places, torch.autograd.grad(output, leaves, upstream), strict=True):
            place.copy_(found)


def _channels_first(values: Tensor) -> Tensor:
    """Only the order of the axes: in memory, channels last is the faster way."""
    return values.permute(0, 3, 1, 2)
