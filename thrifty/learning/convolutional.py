"""Defines the paper's networks for images, for training. `thrifty.vision` runs them in numpy."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import torch
from torch import Tensor
from torch.nn import functional

from thrifty.learning.network import Network, Shape, dense_shapes
from thrifty.vision import CONVOLUTIONS, IMAGE_SHAPE, PIXELS

# Each member runs on one core and sums in its own order, so any number of cores gives one result.
_cores = ThreadPoolExecutor(os.cpu_count(), "member")


class ConvolutionalNetwork(Network):
    """Each member has five convolutions for each camera, then a perceptron, with ELU throughout."""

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
        """Draw weights that keep the signal's scale, which torch's default loses in nine layers."""
        for weight, bias in self.layers:
            weight.normal_(std=(bias.numel() / weight.numel()) ** 0.5, generator=generator)
        self.layers[-1][0].mul_(0.1)

    def __call__(self, values: Tensor) -> Tensor:
        members = list(_cores.map(self._forward, range(self.members), values))
        # Autograd would go back through one member at a time, so each is given to a core.
        outputs = torch.stack(members).detach().requires_grad_()
        outputs.register_hook(lambda upstream: _backward(members, upstream))  # type: ignore[no-untyped-call]
        return outputs.clone()

    def _forward(self, member: int, inputs: Tensor) -> Tensor:
        layers = [(weight[member], bias[member]) for weight, bias in self._leaves]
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
        return values @ layers[-1][0] + layers[-1][1]


def _backward(members: Sequence[Tensor], upstream: Tensor) -> None:
    list(_cores.map(torch.autograd.backward, members, upstream))


def _channels_first(values: Tensor) -> Tensor:
    """Reorder the axes for torch. The channels stay last in memory, which is faster."""
    return values.permute(0, 3, 1, 2)
